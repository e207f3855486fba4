"""What goes with what: the one table of methods, criteria, families and the parts of a model."""

from dataclasses import dataclass
from importlib import import_module

from mami.checks import choice
from mami.design.terms import FAMILIES, FullModel
from mami.errors import MamiError
from mami.methods.method import Method

_ID, _WEIGHTS, _STRATA, _OFFSET = "id", "aweights", "add_stratum", "an offset"
_OUTCOMES, _NO_INTERCEPT = "several outcomes", "no intercept"
_USUAL = (_WEIGHTS, _STRATA, _OFFSET, _NO_INTERCEPT)
_GLMS = FAMILIES[:3]


@dataclass(frozen=True)
class Pairing:
    method: str
    criteria: tuple[str, ...]
    families: tuple[str, ...]
    takes: tuple[str, ...]
    implementation: str

    def load(self) -> type[Method]:
        module, _, name = self.implementation.rpartition(".")
        return getattr(import_module(f"mami.methods.{module}"), name)


# A method that has no use for a criterion accepts the default, "AIC".
PAIRINGS = (
    Pairing("MA.criterion", ("AIC", "BIC", "AICc"), FAMILIES, (*_USUAL, _ID, _OUTCOMES), "dredge.Dredge"),
    Pairing("MA.criterion", ("QAIC", "QAICc"), ("binomial", "poisson"), _USUAL, "dredge.Dredge"),
    Pairing("MA.criterion", ("BIC+",), FAMILIES, _USUAL, "occam.window.Occam"),
    Pairing("MS.criterion", ("AIC", "BIC", "AICc"), FAMILIES, (*_USUAL, _ID, _OUTCOMES), "stepwise.Stepwise"),
    Pairing("MS.criterion", ("QAIC", "QAICc"), ("binomial", "poisson"), _USUAL, "stepwise.Stepwise"),
    Pairing("MS.criterion", ("CV", "GCV"), _GLMS, (*_USUAL, _ID), "validation.Validation"),
    Pairing("LASSO", ("AIC", "CV"), FAMILIES, (_WEIGHTS,), "lasso.Lasso"),
    Pairing("LAE", ("AIC", "CV"), _GLMS, (), "lae.Lae"),
    Pairing("MMA", ("AIC",), ("gaussian",), (_OFFSET,), "jma.Mallows"),
    Pairing("JMA", ("AIC", "CV"), ("gaussian",), (_OFFSET,), "jma.Jackknife"),
)
METHODS = tuple(dict.fromkeys(pairing.method for pairing in PAIRINGS))
CRITERIA = tuple(dict.fromkeys(criterion for pairing in PAIRINGS for criterion in pairing.criteria))


def uses_criterion(method: str) -> bool:
    return method.endswith(".criterion")


def _parts_of(model: FullModel) -> list[str]:
    present = {
        _ID: model.group is not None,
        _WEIGHTS: model.weights is not None,
        _STRATA: bool(model.strata),
        _OFFSET: bool(model.offsets),
        _OUTCOMES: model.family == "gaussian" and len(model.outcomes) > 1,
        _NO_INTERCEPT: model.family != "cox" and not model.intercept,
    }
    return [part for part, has in present.items() if has]


def find_pairing(method: str, criterion: str, model: FullModel) -> Pairing:
    """The row for this call; a refusal lists the rows that suit the model."""
    choice("method", method, METHODS)
    choice("criterion", criterion, CRITERIA)
    parts = _parts_of(model)
    if _ID in parts and _OUTCOMES in parts:
        raise MamiError("Several outcomes do not go with id. Analyse one outcome at a time.")
    suitable = [row for row in PAIRINGS if model.family in row.families and set(parts) <= set(row.takes)]
    for row in suitable:
        if row.method == method and criterion in row.criteria:
            return row
    that_work = []
    for name in dict.fromkeys(row.method for row in suitable):
        criteria = ", ".join(criterion for row in suitable if row.method == name for criterion in row.criteria)
        that_work.append(f"{name!r} ({criteria})" if uses_criterion(name) else repr(name))
    asked = f"method={method!r}" + (
        f" with criterion={criterion!r}" if uses_criterion(method) or criterion != "AIC" else ""
    )
    raise MamiError(
        f"{asked} does not exist for model={model.family!r}{' with ' * bool(parts)}{' and '.join(parts)}. "
        f"These methods do: {'; '.join(that_work)}."
    )
