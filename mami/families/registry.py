"""The families, by the name that `model=` takes."""

from typing import Literal

from mami.families.binomial import BINOMIAL
from mami.families.cox.family import COX, FINE_GRAY
from mami.families.family import Capability, Family
from mami.families.gamma import GAMMA
from mami.families.gaussian.family import GAUSSIAN
from mami.families.multinomial import MULTINOMIAL
from mami.families.negbin import NEGBIN
from mami.families.ordinal import ORDINAL
from mami.families.poisson import POISSON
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
