"""What goes with what. A method names the capabilities that it needs of a family, and the parts that it takes."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Literal

from mami.checks import choice
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.families.family import Capability, Family
from mami.families.registry import families_that_can
from mami.families.user import FUNCTION_FAMILIES
from mami.methods.averaging import CriterionAverage, MostProbable
from mami.methods.criteria.criterion import Criterion
from mami.methods.criteria.registry import AIC, CRITERIA, CV, criterion_named
from mami.methods.cross_validation import CrossValidatedSelection
from mami.methods.full import Full
from mami.methods.lae import Lae
from mami.methods.lasso import Lasso
from mami.methods.method import Method
from mami.methods.occam.window import Occam
from mami.methods.optimal.method import Jackknife, Mallows
from mami.methods.pooled_selection import PooledSelection
from mami.methods.stepwise import Stepwise

MethodName = Literal["MA.criterion", "MS.criterion", "MS.pooled", "full", "LASSO", "LAE", "MMA", "JMA"]


class Part(Enum):
    """What a model can have beside its terms, in the words of a refusal."""

    ID = "id"
    CLUSTERS = "id as clusters"
    WEIGHTS = "aweights"
    STRATA = "add_stratum"
    OFFSET = "an offset"
    OUTCOMES = "several outcomes"
    NO_INTERCEPT = "no intercept"
    ROBUST = "robust errors"  # with their clusters, sampling weights and survey strata
    FIRTH = "firth=True"
    PERIODS = "period()"


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """A method with some of its criteria.

    Attributes
    ----------
    criteria
        Those of a method that reads one. Any other tolerates these, which describe what it does anyway.
    in_r
        R MAMI has this method.
    takes_function
        It needs no more of a model than `model=` a function gives.
    """

    method: MethodName
    implementation: type[Method]
    criteria: tuple[str, ...] = (AIC.name,)
    reads_criterion: bool = False
    needs: tuple[Capability, ...] = ()
    takes: frozenset[Part] = frozenset()
    in_r: bool = True
    takes_function: bool = False

    @property
    def families(self) -> list[str]:
        return families_that_can(*self.needs)

    def suits(self, family: Family, parts: list[Part]) -> bool:
        if family.name in FUNCTION_FAMILIES:
            return self.takes_function and set(parts) <= {Part.NO_INTERCEPT}
        return family.can(*self.needs) and self.takes.issuperset(parts)


def _names(criteria: Iterable[Criterion]) -> tuple[str, ...]:
    return tuple(criterion.name for criterion in criteria)


_LIKELIHOOD = _names(one for one in CRITERIA.values() if one.kind == "information" and not one.quasi)
_QUASI_LIKELIHOOD = _names(one for one in CRITERIA.values() if one.quasi)
_WINDOW = _names(one for one in CRITERIA.values() if one.kind == "window")
_PREDICTION = _names(one for one in CRITERIA.values() if one.kind == "prediction")
_BAYES_FACTORS = _names(one for one in CRITERIA.values() if one.kind == "Bayes factor")
_EVERY_PART = frozenset(Part)
_UNGROUPED = _EVERY_PART - {Part.ID, Part.CLUSTERS, Part.OUTCOMES}
_PLAIN_LIKELIHOOD = _EVERY_PART - {Part.ID, Part.CLUSTERS, Part.ROBUST, Part.FIRTH}


def _by_criterion(
    method: MethodName,
    implementation: type[Method],
    criteria: tuple[str, ...],
    takes: frozenset[Part],
    *needs: Capability,
    takes_function: bool = False,
) -> Pairing:
    return Pairing(
        method=method,
        implementation=implementation,
        criteria=criteria,
        reads_criterion=True,
        needs=needs,
        takes=takes,
        takes_function=takes_function,
    )


PAIRINGS = (
    _by_criterion("MA.criterion", CriterionAverage, _LIKELIHOOD, _EVERY_PART, takes_function=True),
    _by_criterion(
        "MA.criterion", CriterionAverage, _QUASI_LIKELIHOOD, _UNGROUPED - {Part.ROBUST}, Capability.DISPERSION
    ),
    _by_criterion("MA.criterion", Occam, _WINDOW, _UNGROUPED),
    _by_criterion("MA.criterion", CriterionAverage, _BAYES_FACTORS, _PLAIN_LIKELIHOOD),
    _by_criterion("MS.criterion", Stepwise, _LIKELIHOOD, _EVERY_PART, takes_function=True),
    _by_criterion("MS.criterion", Stepwise, _QUASI_LIKELIHOOD, _UNGROUPED - {Part.ROBUST}, Capability.DISPERSION),
    _by_criterion("MS.criterion", CrossValidatedSelection, _PREDICTION, _EVERY_PART - {Part.OUTCOMES}, Capability.MEAN),
    _by_criterion("MS.criterion", MostProbable, _BAYES_FACTORS, _PLAIN_LIKELIHOOD),
    Pairing(method="MS.pooled", implementation=PooledSelection, takes=_EVERY_PART, in_r=False, takes_function=True),
    Pairing(method="full", implementation=Full, takes=_EVERY_PART, in_r=False, takes_function=True),
    Pairing(
        method="LASSO",
        implementation=Lasso,
        criteria=(AIC.name, CV.name),
        needs=(Capability.PATH,),
        takes=frozenset({Part.WEIGHTS, Part.CLUSTERS}),
    ),
    Pairing(method="LAE", implementation=Lae, criteria=(AIC.name, CV.name), needs=(Capability.PATH, Capability.MEAN)),
    Pairing(method="MMA", implementation=Mallows, needs=(Capability.LEAST_SQUARES,), takes=frozenset({Part.OFFSET})),
    Pairing(
        method="JMA",
        implementation=Jackknife,
        criteria=(AIC.name, CV.name),
        needs=(Capability.LEAST_SQUARES,),
        takes=frozenset({Part.OFFSET}),
    ),
)
METHODS = tuple(dict.fromkeys(pairing.method for pairing in PAIRINGS))


def uses_criterion(method: str) -> bool:
    return any(pairing.reads_criterion for pairing in PAIRINGS if pairing.method == method)


def is_in_r(method: str) -> bool:
    return any(pairing.in_r for pairing in PAIRINGS if pairing.method == method)


def criterion_in_effect(method: str, criterion: str, model: FullModel) -> str:
    """In a quasi family AIC means QAIC, unless robust errors allow for the dispersion already."""
    quasi_form = criterion_named(criterion).quasi_form
    if quasi_form is not None and uses_criterion(method) and model.family_record.quasi and not model.robust:
        return quasi_form
    return criterion


def _parts_of(model: FullModel) -> list[Part]:
    grouping = model.grouping
    present = {
        Part.ID: grouping is not None and grouping.kind != "cluster",
        Part.CLUSTERS: grouping is not None and grouping.kind == "cluster" and not model.robust,
        Part.WEIGHTS: model.weights is not None and not model.sampling,
        Part.STRATA: bool(model.strata),
        Part.OFFSET: bool(model.offsets),
        Part.OUTCOMES: model.outcome_count > 1,
        Part.NO_INTERCEPT: model.family_record.has_intercept and not model.intercept,
        Part.ROBUST: model.robust,
        Part.FIRTH: model.firth,
        Part.PERIODS: model.has_periods,
    }
    return [part for part, has in present.items() if has]


def find_pairing(method: str, criterion: str, model: FullModel) -> Pairing:
    """The row for this call; a refusal lists the rows that suit the model."""
    choice("method", method, METHODS)
    criterion_named(criterion)
    if model.group is not None and model.outcome_count > 1:
        raise MamiError("Several outcomes do not go with id. Analyse one outcome at a time.")
    family = model.family_record
    parts = _parts_of(model)
    for pairing in PAIRINGS:
        if pairing.method == method and criterion in pairing.criteria and pairing.suits(family, parts):
            return pairing
    suitable = [pairing for pairing in PAIRINGS if pairing.suits(family, parts)]
    if not suitable:
        extras = " and ".join(part.value for part in parts if part is not Part.NO_INTERCEPT)
        raise MamiError(f"model={model.family!r} does not go with {extras}. Remove that, or use another family.")
    asked = f"method={method!r}"
    if uses_criterion(method) or criterion != AIC.name:
        asked += f" with criterion={criterion!r}"
    subject = f"model={model.family!r}"
    if parts:
        subject += " with " + " and ".join(part.value for part in parts)
    raise MamiError(f"{asked} does not exist for {subject}. These methods do: {_describe(suitable)}.")


def _describe(pairings: list[Pairing]) -> str:
    descriptions = []
    for method in dict.fromkeys(pairing.method for pairing in pairings):
        description = repr(method)
        if uses_criterion(method):
            criteria = [name for pairing in pairings if pairing.method == method for name in pairing.criteria]
            description += f" ({', '.join(criteria)})"
        descriptions.append(description)
    return "; ".join(descriptions)
