"""A hazard model's likelihood by row, which imputing from it needs."""

from collections.abc import Callable

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.cox.likelihood import sorted_data, uses_breslow
from mami.families.cox.outcome import as_cause
from mami.families.cox.partial import EXPECTED, RELATIVE, evaluate
from mami.families.cox.periods import acting_columns
from mami.families.cox.risk_sets import CENSORED, EVENT, risk_sets
from mami.families.observations import Observations
from mami.families.rows import RowModel, RowState
from mami.numerics.likelihood import Variant, evaluated
from mami.numerics.vector import exp_into

_EVENTS, _EXPOSURE, _CENTRE, _TERMS = range(4)  # the rows of `terms` for each period


def _terms_of_chains(observed: Observations) -> Callable[[Floats], Floats]:
    """Given Breslow's baseline hazard H over a row's time at risk, it adds w (event eta - H e^eta) in each period."""
    sets = risk_sets(observed, breslow=True)
    data = sorted_data(observed, observed.x[:0], sets)
    no_columns = np.zeros(0, dtype=np.int64)

    def terms_at(links: Floats) -> Floats:
        chains, periods, count = links.shape
        centres = links.mean(axis=2, keepdims=True)
        exposures = (links - centres)[:, sets.period, sets.rows] * (sets.rows >= 0)
        for own in exposures:
            data.offset[:] = own
            evaluated(evaluate, data, no_columns, np.zeros(0))
            np.divide(data.work[EXPECTED], data.work[RELATIVE], out=own)
        terms = np.zeros((periods, _TERMS, chains, count + 1))  # the padding falls into the last column
        terms[sets.period, _EVENTS, :, sets.rows] = data.y[:, None]
        terms[sets.period, _EXPOSURE, :, sets.rows] = exposures.T
        terms[:, _CENTRE] = centres.swapaxes(0, 1)
        return np.ascontiguousarray(terms[..., :-1].reshape(-1, chains, count))

    return terms_at


def _terms(state: RowState, parameters: Floats) -> Floats:
    return _terms_of_chains(state.observed)(np.atleast_2d(state.link)[None])[:, 0]


def _loglik(terms: Floats, link: Floats, out: Floats) -> None:
    """The hazard is that at the mean linear predictor, since the one at 0 can underflow."""
    count = len(out)
    centred = np.empty(count)
    relative = np.empty(count)
    out[:] = 0.0
    for period in range(len(terms) // _TERMS):
        events = terms[period * _TERMS + _EVENTS]
        exposure = terms[period * _TERMS + _EXPOSURE]
        centre = terms[period * _TERMS + _CENTRE]
        own = link[period * count :]
        for i in range(count):
            centred[i] = own[i] - centre[i]
        exp_into(centred, relative)
        for i in range(count):
            out[i] += events[i] * centred[i] - exposure[i] * relative[i]


def _by_period(observed: Observations, coefficients: Floats) -> Floats:
    return coefficients * acting_columns(observed.specification, len(coefficients))


def _hazard_of_each_cause(observed: Observations) -> list[tuple[str, Floats]]:
    """The likelihoods of the causes' hazards multiply (Bartlett and Taylor 2016)."""
    codes = np.setdiff1d(observed.outcomes[EVENT], [CENSORED])
    return [("cox", as_cause(observed.outcomes, code)) for code in codes]


def _row_order(observed: Observations) -> Ints | None:
    if observed.specification.periods:
        return None
    return risk_sets(observed, uses_breslow(observed, Variant())).rows


HAZARD_ROWS = RowModel(
    terms=_terms,
    loglik=_loglik,
    link_coefficients=_by_period,
    parts=_hazard_of_each_cause,
    row_order=_row_order,
    terms_of_chains=_terms_of_chains,
)
