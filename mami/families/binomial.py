"""Logistic regression: l = sum of w (y eta - log(1 + e^eta)).

Events out of trials are arranged as their share and the number of trials, which multiplies the row's weight. That is
the likelihood of one row a trial.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from mami.arrays import Floats, Ints
from mami.errors import MamiError, counted
from mami.families.conditional.family import conditional_logistic
from mami.families.family import Capability, Family, PathEnding, Words, random_intercept, robust_clusters
from mami.families.firth import VARIANCE, firth_if_asked
from mami.families.grouped.laplace import LOGIT_LINK, with_random_intercept
from mami.families.grouped.variance import refuse_single_rows
from mami.families.links import LOGIT
from mami.families.observations import Observations, weight_unit
from mami.families.outcome import IF_IMPUTED, Form, Outcome, OutcomeColumns, two_levels
from mami.families.refitting import refit_glm, statsmodels
from mami.families.rows import RowModel, RowState, as_given
from mami.families.sandwich import RESIDUAL, robust_if_asked
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Procedure, Variant
from mami.numerics.logistic import logistic_loglik
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, log_into, project

# Further rows of data.work.
_ETA, _LOGS, _WORK_ROWS = range(2, 5)
_MORE = "For more levels use model='ordinal' or 'multinomial'."
_LEAST_SHARE = 1e-10
_LARGEST_LOGIT = float(np.log(1e5 - 1))  # as in glmnet, a held-out probability is clipped to [1e-5, 1 - 1e-5]


def _trials(observed: Observations) -> Floats:
    if len(observed.outcomes) == 1:
        return np.ones(observed.n)
    return observed.outcomes[1]


def _trial_count(observed: Observations) -> int:
    return int(_trials(observed).sum())


def _row_weights(observed: Observations) -> Floats:
    return observed.weights * _trials(observed)


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    return robust_if_asked(firth_if_asked(_plain_likelihood(observed, x), observed, logistic=True), observed)


def _plain_likelihood(observed: Observations, x: Floats) -> Likelihood:
    weights = _row_weights(observed)
    start = np.zeros(len(x))
    if observed.intercept:
        share = np.clip(observed.y @ weights / weights.sum(), _LEAST_SHARE, 1 - _LEAST_SHARE)
        start[0] = logit(share) - observed.offset.mean()
    return Likelihood(
        evaluate=evaluate,
        data=Data(x=x, y=observed.y, weights=weights, offset=observed.offset, work=np.empty((_WORK_ROWS, observed.n))),
        start=start,
        gram=lambda: x @ x.T / observed.n,
        constant=0.0,
        size=_trial_count(observed),
        trials=_trial_count(observed),
        weight_unit=weight_unit(observed.weights),
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The logistic log-likelihood, written in the lesser odds, exp(-|eta|), which cannot overflow."""
    y = data.y
    weights = data.weights
    eta = data.work[_ETA]
    logs = data.work[_LOGS]
    # These two first hold 1 + odds, and the odds.
    residual = data.work[RESIDUAL]
    variance = data.work[VARIANCE]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    for i in range(len(y)):
        residual[i] = -abs(eta[i])
    exp_into(residual, variance)
    for i in range(len(y)):
        residual[i] = 1.0 + variance[i]
    log_into(residual, logs)
    value = 0.0
    for i in range(len(y)):
        value += weights[i] * logistic_loglik(y[i], eta[i], logs[i])
    for i in range(len(y)):
        lesser = variance[i] / residual[i]
        error = y[i] - lesser
        if eta[i] > 0:
            error = y[i] - 1.0 + lesser
        residual[i] = weights[i] * error
        variance[i] = weights[i] * lesser * (1.0 - lesser)
    project(data.x, columns, residual, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, variance, matrix)
    return value


def _mixed_likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    if _trial_count(observed) == observed.n:
        refuse_single_rows(observed)
    return with_random_intercept(_plain_likelihood(observed, x), observed, LOGIT_LINK)


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    return np.array([state.observed.y, _row_weights(state.observed)])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    y = terms[0]
    weights = terms[1]
    odds = np.empty(len(link))
    for i in range(len(link)):
        out[i] = -abs(link[i])
    exp_into(out, odds)
    for i in range(len(link)):
        odds[i] += 1.0
    log_into(odds, out)
    for i in range(len(link)):
        out[i] = weights[i] * logistic_loglik(y[i], link[i], out[i])


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    trials = _trials(state.observed)
    return rng.binomial(trials.astype(np.int64), expit(state.link)) / trials


def _deviance(y: Floats, link: Floats) -> Floats:
    clipped = np.clip(link, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    return 2 * (np.log1p(np.exp(clipped)) - y * clipped)


def _check(written: OutcomeColumns) -> None:
    if len(written.values) == 2:
        _check_trials(written)
        return
    y = written.values[0]
    advice = f"Recode it, or make it a factor of two levels; counts are cbind(events, non_events). {_MORE} {IF_IMPUTED}"
    written.require(0, (y == 0) | (y == 1), "0 and 1", advice)
    written.require_variation(0)


def _check_trials(written: OutcomeColumns) -> None:
    excess = np.flatnonzero(written.values[1] < 0)
    if len(excess):
        raise MamiError(
            f"The non-events, from {written.names[1]!r}, are negative in {counted(len(excess), 'row')}, first in row "
            f"{written.row_numbers[excess[0]]}: there are more events than trials. Correct those counts."
        )
    for index, name in enumerate(("events", "non-events")):
        written.require_counts(index, "Give the numbers of events and of non-events, not shares.")
        if not written.values[index].any():
            raise MamiError(f"The {name}, from {written.names[index]!r}, are 0 in every row. The outcome must vary.")


def _arrange(values: Floats) -> Floats:
    if len(values) == 1:
        return values
    trials = values.sum(axis=0)
    return np.array([values[0] / np.maximum(trials, 1), trials])


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    return refit_glm(observed, x, statsmodels().families.Binomial(), var_weights=_trials(observed))


_OUTCOME = Outcome(
    kind="binary",
    forms=(Form(("event",)), Form(("events", "non_events"), function="cbind")),
    check_values=_check,
    coded_role="event",
    levels=two_levels,
    arrange=_arrange,
)
BINOMIAL = Family(
    name="binomial",
    words=Words(
        title="Logistic",
        regression="logistic regression",
        ratio="odds ratio",
        ratio_letters="OR",
        prediction="probability",
    ),
    outcome=_OUTCOME,
    stratified=conditional_logistic(_OUTCOME),
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, draw=_draw, row_order=as_given),
    link=LOGIT,
    variance=lambda mean: mean * (1 - mean),
    deviance=_deviance,
    row_weights=_row_weights,
    sample_size=_trial_count,
    events=lambda observed: round(float(observed.y @ _trials(observed))),
    has_null_model=lambda observed: bool(observed.y.max() > 0 and observed.y.min() < 1),
    t_intervals=True,
    capabilities=frozenset(
        {
            Capability.MEAN,
            Capability.CANONICAL,
            Capability.DISPERSION,
            Capability.PATH,
            Capability.PROFILE,
            Capability.ROBUST,
            Capability.FIRTH,
        }
    ),
    groupings=(
        random_intercept(
            _mixed_likelihood,
            largest_variance=25.0,
            too_large=(
                "The variance between groups is over 25 on the logit scale{where}: most groups are all 0 or all 1. "
                "The Laplace approximation is unreliable there; consider one row for each group."
            ),
        ),
        robust_clusters(likelihood),
    ),
    path_ending=PathEnding(most=0.999, lag=1, gain=1e-5, share=0.0),
    refit=_refit,
)
