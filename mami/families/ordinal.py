"""The proportional odds model: logit P(Y <= k) = zeta_k - eta.

A row between the thresholds l and u has the probability F(u - eta) F(eta - l) (1 - e^(l - u)). So its log-likelihood
is that of two logistic rows, an event at its upper threshold and a non-event at its lower, plus a term for its level.
A level that no row has gets no threshold of its own.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from mami.arrays import Floats, Ints
from mami.errors import MamiError, listing
from mami.families.family import Capability, Family, Words, robust_clusters
from mami.families.links import LOGIT
from mami.families.measures import Comparison, Judged, Measure, ordering_c, slope
from mami.families.observations import Observations, weight_unit
from mami.families.outcome import DistinctValues, Form, Outcome, OutcomeColumns
from mami.families.prediction import Predicted, Prediction, Predictor, Rows, on_logit_scale
from mami.families.refitting import named_outcome, no_such_model, statsmodels
from mami.families.rows import RowModel, RowState, as_given
from mami.families.sandwich import add_row_scores, robust_if_asked
from mami.literature import Source
from mami.numerics.compiled import kernel
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Procedure, Variant
from mami.numerics.vector import add_cross_products, clear, dot, exp_into, linear_predictor, log_into, project

MOST_LEVELS = 100
_BEYOND = 1e6  # stands for the infinite threshold below the first level, and above the last
_LEAST_LOG_ODDS = -300.0  # smaller odds would make products denormal, and slow
# Rows of data.work. The first two end as P(Y > own level) and P(Y < own level).
_ABOVE, _BELOW, _RESIDUAL, _SPARE, _WORK_ROWS = range(5)


def ordinal_data(x: Floats, levels: Ints, weights: Floats, offset: Floats) -> Data:
    """The arrays of `evaluate`. Every one of the `levels`, which count from 0, occurs; `state` has their weights."""
    work = np.empty((_WORK_ROWS, len(levels)))
    totals = np.bincount(levels, weights).astype(np.float64)
    return Data(x=x, y=np.zeros(0), weights=weights, offset=offset, work=work, index=levels[None], state=totals)


def null_thresholds(totals: Floats) -> Floats:
    """The fit without terms, from the summed weights of each level."""
    return logit(np.cumsum(totals)[:-1] / totals.sum())


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The thresholds of levels that no row has are aliased."""
    count = observed.specification.constants
    present, rank = np.unique(observed.y.astype(np.int64), return_inverse=True)
    thresholds = present[:-1]
    data = ordinal_data(x, rank, observed.weights, observed.offset)
    start = np.zeros(len(x))
    start[thresholds] = null_thresholds(data.state) + observed.offset.mean()

    def gram() -> Floats:
        products = x @ x.T / observed.n
        products[:count, :count] = np.diag(np.isin(np.arange(count), thresholds))
        return products

    plain = Likelihood(
        evaluate=evaluate,
        data=data,
        start=start,
        gram=gram,
        constant=0.0,
        size=observed.n,
        weight_unit=weight_unit(observed.weights),
    )
    return robust_if_asked(plain, observed, _scores)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The sum of w log P(own level). The thresholds come first, and their `columns` are not read."""
    levels = data.index[0]
    weights = data.weights
    totals = data.state
    cuts = len(totals) - 1
    above = data.work[_ABOVE]
    below = data.work[_BELOW]
    residual = data.work[_RESIDUAL]
    spare = data.work[_SPARE]
    edges = np.empty(cuts + 2)
    edges[0] = -_BEYOND
    edges[-1] = _BEYOND
    for cut in range(cuts):
        edges[cut + 1] = coef[cut]
        if not edges[cut + 1] > edges[cut]:
            return -math.inf
    linear_predictor(data.x, columns[cuts:], coef[cuts:], data.offset, residual)
    for i in range(len(levels)):
        spare[i] = max(residual[i] - edges[levels[i] + 1], _LEAST_LOG_ODDS)
        residual[i] = max(edges[levels[i]] - residual[i], _LEAST_LOG_ODDS)
    exp_into(spare, above)
    exp_into(residual, below)
    for i in range(len(levels)):
        residual[i] = (1.0 + above[i]) * (1.0 + below[i])
        above[i] /= 1.0 + above[i]
        below[i] /= 1.0 + below[i]
    log_into(residual, spare)
    value = -dot(weights, spare)
    by_edge = np.zeros(cuts + 2)
    for i in range(len(levels)):
        residual[i] = weights[i] * (below[i] - above[i])
        by_edge[levels[i] + 1] += weights[i] * above[i]
        by_edge[levels[i]] -= weights[i] * below[i]
    project(data.x, columns[cuts:], residual, gradient[cuts:])
    if order == INFORMATION:
        _logistic_information(data, columns, matrix)
    for cut in range(cuts):
        gradient[cut] = by_edge[cut + 1]
    for level in range(1, cuts):
        width = coef[level] - coef[level - 1]
        rise = 1.0 / math.expm1(width)
        value += totals[level] * math.log(-math.expm1(-width))
        gradient[level] += totals[level] * rise
        gradient[level - 1] -= totals[level] * rise
        if order == INFORMATION:
            bend = totals[level] * rise * (1.0 + rise)
            matrix[level, level] += bend
            matrix[level - 1, level - 1] += bend
            matrix[level, level - 1] -= bend
            matrix[level - 1, level] -= bend
    return value


@kernel
def _logistic_information(data: Data, columns: Ints, matrix: Floats) -> None:
    """That of the two logistic rows, without the levels' own terms."""
    levels = data.index[0]
    above = data.work[_ABOVE]
    below = data.work[_BELOW]
    variance = data.work[_SPARE]
    cuts = len(data.state) - 1
    slopes = columns[cuts:]
    block = np.zeros((len(slopes), len(slopes)))
    for i in range(len(levels)):
        variance[i] = data.weights[i] * (above[i] * (1.0 - above[i]) + below[i] * (1.0 - below[i]))
    add_cross_products(data.x, slopes, variance, block)
    clear(matrix, len(columns))
    for cut in range(cuts):
        total = 0.0
        for i in range(len(levels)):
            share = (levels[i] == cut) * above[i] + (levels[i] == cut + 1) * below[i]
            variance[i] = data.weights[i] * share * (share - 1.0)
            total -= variance[i]
        matrix[cut, cut] = total
        project(data.x, slopes, variance, matrix[cut, cuts:])
    for a in range(len(slopes)):
        for cut in range(cuts):
            matrix[cuts + a, cut] = matrix[cut, cuts + a]
        for b in range(len(slopes)):
            matrix[cuts + a, cuts + b] = block[a, b]


def _scores(data: Data, columns: Ints, coef: Floats, out: Floats) -> None:
    cuts = len(data.state) - 1
    add_row_scores(data.x, columns[cuts:], data.work[_RESIDUAL], data.groups, out[cuts:])
    for i in range(len(data.weights)):
        level = data.index[0, i]
        rise = 0.0
        if 0 < level < cuts:
            rise = 1.0 / math.expm1(coef[level] - coef[level - 1])
        if level < cuts:
            out[level, data.groups[i]] += data.weights[i] * (data.work[_ABOVE, i] + rise)
        if level > 0:
            out[level - 1, data.groups[i]] -= data.weights[i] * (data.work[_BELOW, i] + rise)


@dataclass(frozen=True, eq=False)
class OrdinalPredictor(Predictor):
    """Only the levels `present` in the fitted data have a probability. Each but the last has its upper threshold."""

    coefficients: Floats
    present: Ints
    levels: int

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        thresholds = self.present[:-1]
        cuts = self.coefficients[thresholds, None] - (rows.x @ self.coefficients + rows.offset)
        probabilities = np.zeros((self.levels, len(rows.x))) * cuts[0]
        probabilities[self.present] = _probabilities(cuts)
        links = np.full((self.levels - 1, len(rows.x)), np.nan)
        links[thresholds] = cuts
        if not errors:
            return on_logit_scale(probabilities, None, links)
        densities = LOGIT.slope(cuts)
        cumulative = -densities[:, :, None] * rows.x
        cumulative[np.arange(len(thresholds)), :, thresholds] = densities
        jacobian = np.zeros((self.levels, *rows.x.shape))
        jacobian[self.present] = np.diff(cumulative, axis=0, prepend=0.0, append=0.0)
        return on_logit_scale(probabilities, jacobian, links)


def _probabilities(cuts: Floats) -> Floats:
    """F(u) - F(l) as F(u) F(-l) (1 - e^(l - u)), which keeps its digits in both tails."""
    edges = np.pad(cuts, ((1, 1), (0, 0)), constant_values=((-np.inf, np.inf), (0, 0)))
    return expit(edges[1:]) * expit(-edges[:-1]) * -np.expm1(edges[:-1] - edges[1:])


def _written(cuts: list[str]) -> list[str]:
    below = [LOGIT.written.format(cut) for cut in cuts]
    return [below[0], *(f"{upper} - {lower}" for lower, upper in itertools.pairwise([*below, "1"]))]


def _predictor(observed: Observations, coefficients: Floats) -> Predictor:
    return OrdinalPredictor(coefficients, np.unique(observed.y).astype(np.int64), observed.specification.constants + 1)


def _measures(judged: Judged) -> list[Measure]:
    link = judged.links[0]
    return [ordering_c(judged, link + judged.observed.offset, judged.observed.y), slope(judged, link)]


def _compare(judged: Judged) -> list[Comparison]:
    mean_level = np.arange(len(judged.predicted)) @ judged.predicted
    words = "mean level, counted from 0"
    y = judged.observed.y
    return [Comparison(predicted=mean_level, observed=y, weights=judged.weights, is_share=False, words=words)]


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    level = state.observed.y.astype(np.int64)
    edges = np.concatenate([[-_BEYOND], state.constants, [_BEYOND]])
    return np.array([edges[level], edges[level + 1], state.observed.weights])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    """w (log F(u - eta) + log F(eta - l)), with log F(t) = min(t, 0) - log(1 + e^-|t|)."""
    n = len(link)
    work = np.empty((3, n))
    for i in range(n):
        work[0, i] = -abs(link[i] - terms[0, i])
        out[i] = -abs(terms[1, i] - link[i])
    exp_into(work[0], work[1])
    exp_into(out, work[2])
    for i in range(n):
        work[0, i] = (1.0 + work[1, i]) * (1.0 + work[2, i])
    log_into(work[0], out)
    for i in range(n):
        out[i] = terms[2, i] * (min(link[i] - terms[0, i], 0.0) + min(terms[1, i] - link[i], 0.0) - out[i])


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    latent = state.link + rng.logistic(size=len(state.link))
    return np.searchsorted(np.sort(state.constants), latent).astype(np.float64)


def _levels(seen: DistinctValues) -> tuple[str, ...]:
    labels = seen.labels
    if seen.is_factor and not seen.is_ordered:
        try:
            labels = tuple(sorted(labels, key=float))
        except ValueError:
            raise MamiError(
                f"model='ordinal' needs the order of the levels, but {seen.name!r} holds unordered text, first "
                f"{labels[0]!r} of {listing(labels, 6)}. Make it an ordered category, or give numbers; in a formula, "
                f"factor({seen.name}, levels = c(...), ordered = TRUE). If they have no order, use model='multinomial'."
            ) from None
    if len(labels) > MOST_LEVELS:
        raise MamiError(
            f"model='ordinal' takes up to {MOST_LEVELS} levels, but {seen.name!r} has {len(labels):,}. If it was "
            "imputed as a number, impute it as a category; if it is a measurement, use model='gaussian' or cut()."
        )
    return labels


def check_levels(written: OutcomeColumns) -> None:
    written.require(0, written.values[0] >= 0, "the levels that it was fitted with", "Recode or remove those rows.")
    if np.ptp(written.values[0]) == 0:
        raise MamiError(f"The outcome {written.names[0]!r} has the same level in every row. It must vary.")


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    if observed.specification.weight_name is not None:
        raise no_such_model("a weighted proportional odds model")
    slopes, _ = _refit_frame(observed, x, procedure)
    if slopes.empty:
        raise no_such_model("a proportional odds model without terms")
    statsmodels()
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    model = OrderedModel(named_outcome(observed), slopes, offset=observed.offset, distr="logit")
    return model.fit(method="newton", maxiter=200, disp=False)


def _refit_parameters(observed: Observations, estimate: Floats) -> tuple[Floats, Floats]:
    """statsmodels puts the thresholds last, as the first and the logarithms of the steps. With the Jacobian."""
    count = len(np.unique(observed.y)) - 1
    jacobian = np.eye(len(estimate))
    jacobian[1:count] -= jacobian[: count - 1].copy()
    parameters = jacobian @ estimate
    jacobian[1:count] /= parameters[1:count, None]
    parameters[1:count] = np.log(parameters[1:count])
    return np.roll(parameters, -count), np.roll(jacobian, -count, axis=0)


def _refit_frame(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> tuple[pd.DataFrame, dict[str, str]]:
    return x.iloc[:, len(np.unique(observed.y)) - 1 :], {}


_PROBABILITIES = Prediction(
    name="probability",
    words="probability of each level",
    scale=LOGIT,
    predictor=_predictor,
    by_level=True,
    of_mean_links=_probabilities,
    written=_written,
    measures=_measures,
    compare=_compare,
)
ORDINAL = Family(
    name="ordinal",
    words=Words(
        title="Proportional odds",
        regression="proportional odds regression",
        ratio="odds ratio",
        ratio_letters="OR",
        prediction="probability",
        subject="for the odds of a higher level of {columns}",
        source=Source(
            key="mccullagh1980",
            purpose="Ordinal outcomes",
            authors="McCullagh, P.",
            year=1980,
            title="Regression models for ordinal data",
            venue="Journal of the Royal Statistical Society, Series B",
            volume="42",
            pages="109-142",
        ),
    ),
    outcome=Outcome(
        kind="ordered", forms=(Form(("level",)),), check_values=check_levels, coded_role="level", levels=_levels
    ),
    constant="thresholds",
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, draw=_draw, row_order=as_given),
    link=LOGIT,
    predictions=(_PROBABILITIES,),
    has_null_model=lambda observed: bool(np.ptp(observed.y) > 0),
    capabilities=frozenset({Capability.ROBUST}),
    groupings=(robust_clusters(likelihood),),
    refit=_refit,
    refit_frame=_refit_frame,
    refit_parameters=_refit_parameters,
)
