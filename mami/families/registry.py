"""The families, by the name that `model=` takes, and what each predicts."""

from dataclasses import replace
from functools import partial
from typing import Literal

from mami.families.binomial import BINOMIAL
from mami.families.cox.family import COX, FINE_GRAY
from mami.families.family import Capability, Family
from mami.families.gamma import GAMMA
from mami.families.gaussian.family import GAUSSIAN
from mami.families.links import IDENTITY
from mami.families.measures import MEASURES_OF_MEANS, compare_means
from mami.families.multinomial import MULTINOMIAL
from mami.families.negbin import NEGBIN
from mami.families.ordinal import ORDINAL
from mami.families.poisson import POISSON
from mami.families.prediction import LINEAR, Prediction
from mami.families.quasi import QUASIBINOMIAL, QUASIPOISSON
from mami.families.user import FUNCTION_FAMILIES

ModelName = Literal[
    "gaussian",
    "binomial",
    "poisson",
    "cox",
    "finegray",
    "gamma",
    "negbin",
    "ordinal",
    "multinomial",
    "quasipoisson",
    "quasibinomial",
]
_REGISTERED = (
    GAUSSIAN,
    BINOMIAL,
    POISSON,
    COX,
    FINE_GRAY,
    GAMMA,
    NEGBIN,
    ORDINAL,
    MULTINOMIAL,
    QUASIPOISSON,
    QUASIBINOMIAL,
)
FAMILIES: dict[str, Family] = {family.name: family for family in _REGISTERED}


def family_named(name: str) -> Family:
    """One that `model=` takes by name, or one that stands for a function."""
    return FUNCTION_FAMILIES.get(name) or FAMILIES[name]


def families_that_can(*capabilities: Capability) -> list[str]:
    return [name for name, family in FAMILIES.items() if family.can(*capabilities)]


def families_written_with(function: str) -> list[str]:
    """Those whose outcome a formula can give by this function, such as "Surv"."""
    return [
        name for name, family in FAMILIES.items() if any(form.function == function for form in family.outcome.forms)
    ]


def predictions_of(family: Family) -> tuple[Prediction, ...]:
    """The family's own, or else its mean, which is judged as suits the kind of its outcome."""
    if family.predictions is not None:
        return family.predictions
    measures = MEASURES_OF_MEANS[family.outcome.kind]
    compare = partial(compare_means, is_share=family.outcome.kind == "binary")
    return (Prediction(name="mean", scale=family.link, measures=measures, compare=compare),)


def prediction_named(family: Family, name: str) -> Prediction:
    """Every family has one named as `LINEAR` is: its linear predictors, which are the logarithms of a relative one."""
    own = predictions_of(family)
    if name != LINEAR.name:
        return next(prediction for prediction in own if prediction.name == name)
    return replace(next((prediction for prediction in own if prediction.relative), LINEAR), name=name, scale=IDENTITY)
