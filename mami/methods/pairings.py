"""What goes with what. A method names the capabilities that it needs of a family, and the parts that it takes."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

from mami.checks import choice
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.families.family import Capability, Family
from mami.families.registry import FAMILIES
from mami.families.user import FUNCTION_FAMILIES
from mami.methods.averaging import CriterionAverage, MostProbable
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


@dataclass(frozen=True)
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
    criteria: tuple[str, ...]
    takes: frozenset[Part]
    needs: tuple[Capability, ...] = ()
    in_r: bool = True
    takes_function: bool = False
    needs_true_likelihood: bool = False

    @property
    def families(self) -> list[str]:
        return [name for name, family in FAMILIES.items() if self.suits(family, [])]

    def suits(self, family: Family, parts: list[Part]) -> bool:
        if family.name in FUNCTION_FAMILIES:
            return self.takes_function and set(parts) <= {Part.NO_INTERCEPT}
        if self.needs_true_likelihood and (family.quasi or family.pseudo_likelihood):
            return False
        return family.can(*self.needs) and self.takes.issuperset(parts)


def _names(kind: str, quasi: bool = False) -> tuple[str, ...]:
    return tuple(one.name for one in CRITERIA.values() if one.kind == kind and one.quasi == quasi)


_LIKELIHOOD = _names("information")
_QUASI_LIKELIHOOD = _names("information", quasi=True)
_FOLDS = (AIC.name, CV.name)
_EVERY_PART = frozenset(Part)
_UNGROUPED = _EVERY_PART - {Part.ID, Part.CLUSTERS, Part.OUTCOMES}
_PLAIN_LIKELIHOOD = _EVERY_PART - {Part.ID, Part.CLUSTERS, Part.ROBUST, Part.FIRTH}

PAIRINGS = (
    Pairing("MA.criterion", CriterionAverage, _LIKELIHOOD, _EVERY_PART, takes_function=True),
    Pairing("MA.criterion", CriterionAverage, _QUASI_LIKELIHOOD, _UNGROUPED - {Part.ROBUST}, (Capability.DISPERSION,)),
    Pairing("MA.criterion", Occam, _names("window"), _UNGROUPED),
    Pairing("MA.criterion", CriterionAverage, _names("Bayes factor"), _PLAIN_LIKELIHOOD, needs_true_likelihood=True),
    Pairing("MS.criterion", Stepwise, _LIKELIHOOD, _EVERY_PART, takes_function=True),
    Pairing("MS.criterion", Stepwise, _QUASI_LIKELIHOOD, _UNGROUPED - {Part.ROBUST}, (Capability.DISPERSION,)),
    Pairing(
        "MS.criterion", CrossValidatedSelection, _names("prediction"), _EVERY_PART - {Part.OUTCOMES}, (Capability.MEAN,)
    ),
    Pairing("MS.criterion", MostProbable, _names("Bayes factor"), _PLAIN_LIKELIHOOD, needs_true_likelihood=True),
    Pairing("MS.pooled", PooledSelection, (AIC.name,), _EVERY_PART, in_r=False, takes_function=True),
    Pairing("full", Full, (AIC.name,), _EVERY_PART, in_r=False, takes_function=True),
    Pairing("LASSO", Lasso, _FOLDS, frozenset({Part.WEIGHTS, Part.CLUSTERS}), (Capability.PATH,)),
    Pairing("LAE", Lae, _FOLDS, frozenset(), (Capability.PATH, Capability.MEAN)),
    Pairing("MMA", Mallows, (AIC.name,), frozenset({Part.OFFSET}), (Capability.LEAST_SQUARES,)),
    Pairing("JMA", Jackknife, _FOLDS, frozenset({Part.OFFSET}), (Capability.LEAST_SQUARES,)),
)
METHODS = tuple(dict.fromkeys(pairing.method for pairing in PAIRINGS))


def uses_criterion(method: str) -> bool:
    return method in ("MA.criterion", "MS.criterion")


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
