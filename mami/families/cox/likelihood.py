"""The Cox model's likelihood as the methods take it, with sandwich errors where they are due."""

import numpy as np
from scipy.special import xlogy

from mami.arrays import Floats, Ints
from mami.families.cox.firth import penalised
from mami.families.cox.layout import EVALUATE_AT
from mami.families.cox.partial import evaluate, score_residuals, sorted_data
from mami.families.cox.risk_sets import EVENT, RiskSets, risk_sets
from mami.families.firth import with_penalty
from mami.families.observations import Observations, weight_unit
from mami.families.sandwich import with_sandwich
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import EVALUATE, INFORMATION, Data, Likelihood, Procedure, Variant, evaluated

_TINY = 1e-300


def event_count(observed: Observations) -> int:
    return int(observed.outcomes[EVENT].sum())


def uses_breslow(observed: Observations, variant: Variant) -> bool:
    return variant.breslow or observed.specification.ties == "breslow"


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """Any groups are clusters."""
    breslow = uses_breslow(observed, variant)
    return partial_likelihood(observed, x, risk_sets(observed, breslow), breslow, observed.groups)


def partial_likelihood(
    observed: Observations, x: Floats, sets: RiskSets, breslow: bool, clusters: Ints | None
) -> Likelihood:
    """As in R, errors are robust with clusters, and when a weight is no whole number."""
    data = sorted_data(observed, x, sets)
    procedure = Procedure(ties="Efron")
    if breslow:
        procedure = Procedure(ties="Breslow")
    plain = Likelihood(
        evaluate=evaluate,
        data=data,
        start=np.zeros(len(x)),
        gram=lambda: _null_information(data),
        constant=0.0,
        size=event_count(observed),
        procedure=procedure,
        saturated=lambda: _saturated(sets),
        weight_unit=weight_unit(observed.weights),
    )
    if observed.specification.firth:
        data.settings[EVALUATE_AT] = address_of(evaluate, EVALUATE)
        plain = with_penalty(plain, penalised)
    fractional = (observed.weights != np.round(observed.weights)).any()
    if clusters is None and not fractional and not observed.specification.robust:
        return plain
    return with_sandwich(plain, observed, clusters, score_residuals, sets.rows)


def _null_information(data: Data) -> Floats:
    """The covariance of the columns within risk sets: singular where one is constant within strata, say."""
    p = len(data.x)
    information = evaluated(evaluate, data, np.arange(p), np.zeros(p), INFORMATION)[2]
    return information / max(data.y.sum(), _TINY)


def _saturated(sets: RiskSets) -> float:
    """Breslow's likelihood when each time's events have all of its risk."""
    tied_weights = np.bincount(sets.through, sets.mean_weight)
    return -float(xlogy(tied_weights, tied_weights).sum())
