"""The words that tables, plots and the methods paragraph share."""

from mami.report.printout import RATIO_NAMES
from mami.results import frames
from mami.results.evidence import AVERAGING, FULL, SELECTION, Evidence, Setup

UNADJUSTED = "unadjusted"
_TITLES = {UNADJUSTED: "Unadjusted", FULL: "Full model", SELECTION: "Selected model", AVERAGING: "Averaged model"}
_REGRESSIONS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "poisson": "Poisson regression",
    "cox": "Cox proportional hazards regression",
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def and_joined(items: list[str], most: int = 30) -> str:
    """'a, b and c', cutting a long list short."""
    items = items if len(items) <= most + 1 else [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def regression_name(setup: Setup) -> str:
    return _REGRESSIONS[setup.model]


def scale_name(setup: Setup, ratio: bool) -> str:
    """'odds ratio', 'log odds ratio' or 'coefficient'."""
    if setup.model == "gaussian":
        return "exponentiated coefficient" if ratio else "coefficient"
    return "log " * (not ratio) + RATIO_NAMES[setup.model]


def level_text(setup: Setup) -> str:
    return f"{100 * setup.CI:g}%"


def estimator_title(setup: Setup, name: str) -> str:
    if name == SELECTION and setup.method in ("LASSO", "LAE"):
        return capitalised(penalty_name(setup))
    return _TITLES[name]


def penalty_name(setup: Setup) -> str:
    alpha = setup.get("alpha", 1)
    return "LASSO" if alpha == 1 else "ridge" if alpha == 0 else "elastic net"


def importance_name(evidence: Evidence) -> str:
    return "posterior effect probability" if frames.is_posterior(evidence) else "variable importance"


def is_stepwise(setup: Setup) -> bool:
    return setup.method == "MS.criterion" and setup.criterion not in ("CV", "GCV")


def uses_breslow(setup: Setup) -> bool:
    """These methods follow their counterparts in R; every other Cox fit has Efron's ties."""
    return setup.model == "cox" and (setup.criterion == "BIC+" or setup.method == "LASSO")


def strata_remark(evidence: Evidence) -> list[str]:
    """The one case in which not every model is stratified."""
    as_factor = evidence.coding.model.strata and evidence.setup.criterion == "BIC+" and evidence.setup.r_compat
    return ["In Occam's window, as in R MAMI, the strata were instead a factor that could be dropped."] * bool(
        as_factor
    )


def criterion_name(setup: Setup) -> str:
    spelt_out = {"BIC+": "BIC", "CV": f"{setup.kfold}-fold cross-validation", "GCV": "generalised cross-validation"}
    return spelt_out.get(setup.criterion, setup.criterion)
