"""The multinomial logit: P(Y = a) is proportional to exp(x'b_a), with b_0 = 0."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.errors import MamiError, listing
from mami.families.family import Capability, Family, Words, robust_clusters
from mami.families.links import LOG, LOGIT
from mami.families.measures import Comparison, Judged, Measure, brier, intercept, roc_area, slope
from mami.families.observations import Observations, weight_unit
from mami.families.ordinal import check_levels
from mami.families.outcome import IF_IMPUTED, DistinctValues, Form, Outcome
from mami.families.prediction import Predicted, Prediction, Predictor, Rows, on_logit_scale
from mami.families.refitting import named_outcome, no_such_model, statsmodels
from mami.families.rows import RowModel, RowState, as_given
from mami.families.sandwich import add_row_scores, robust_if_asked
from mami.literature import Source
from mami.numerics.compiled import inner_kernel
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Procedure, Variant
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, log_into, project

MOST_LEVELS = 30
_NEAREST_CERTAINTY = 1e-15
_LARGEST_LOG_ODDS = 300.0
# Rows of data.work. The probability of each level but the first follows.
_SPARE, _TOTAL, _OWN, _SHARES = range(4)


def multinomial_data(x: Floats, levels: Ints, weights: Floats) -> Data:
    """The arrays of `evaluate`. Every one of the `levels`, which count from 0, occurs."""
    n = len(levels)
    work = np.empty((_SHARES + levels.max(), n))
    return Data(x=x, y=levels.astype(np.float64), weights=weights, offset=np.zeros(n), work=work)


def null_coefficients(levels: Ints, weights: Floats, width: int) -> Floats:
    """The fit without terms. The first of `width` columns is the intercept."""
    totals = np.bincount(levels, weights)
    coefficients = np.zeros((len(totals) - 1, width))
    coefficients[:, 0] = np.log(totals[1:] / totals[0])
    return coefficients.ravel()


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """A level that no row has is aliased. If that is the first, the next takes its place, with coefficients of 0."""
    present, rank = np.unique(observed.y.astype(np.int64), return_inverse=True)
    is_free = np.isin(np.arange(1, len(observed.specification.levels)), present[1:])
    start = np.zeros((len(is_free), len(x)))
    if observed.intercept:
        start[is_free] = null_coefficients(rank, observed.weights, len(x)).reshape(-1, len(x))
    plain = Likelihood(
        evaluate=evaluate,
        data=multinomial_data(x, rank, observed.weights),
        start=start.ravel(),
        outcome_scale=np.ones(len(start)),
        gram=lambda: np.kron(np.diag(is_free), x @ x.T / observed.n).astype(np.float64),
        constant=0.0,
        size=observed.n,
        weight_unit=weight_unit(observed.weights),
    )
    return robust_if_asked(plain, observed, _scores)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The sum of w log P(own level). `coef` holds b_1, b_2, ... one after another, all on the same k columns."""
    y = data.y
    weights = data.weights
    spare = data.work[_SPARE]
    total = data.work[_TOTAL]
    own = data.work[_OWN]
    shares = data.work[_SHARES:]
    k = len(columns) // len(shares)
    used = columns[:k] % len(data.x)
    large = 0
    for i in range(len(y)):
        own[i] = 0.0
        total[i] = 1.0
    for a in range(len(shares)):
        link = shares[a]
        linear_predictor(data.x, used, coef[a * k : (a + 1) * k], data.offset, link)
        for i in range(len(y)):
            large += link[i] > _LARGEST_LOG_ODDS
            own[i] += (y[i] == a + 1) * link[i]
    if large:
        _subtract_largest(shares, own, total)
    for a in range(len(shares)):
        exp_into(shares[a], spare)
        share = shares[a]
        for i in range(len(y)):
            share[i] = spare[i]
            total[i] += spare[i]
    log_into(total, spare)
    value = 0.0
    for i in range(len(y)):
        value += weights[i] * (own[i] - spare[i])
        total[i] = 1.0 / total[i]
    block = np.empty((k, k))
    for a in range(len(shares)):
        share = shares[a]
        for i in range(len(y)):
            share[i] *= total[i]
            spare[i] = weights[i] * ((y[i] == a + 1) - share[i])
        project(data.x, used, spare, gradient[a * k : (a + 1) * k])
        if order != INFORMATION:
            continue
        for b in range(a + 1):
            for i in range(len(y)):
                spare[i] = weights[i] * share[i] * ((a == b) - shares[b, i])
            clear(block, k)
            add_cross_products(data.x, used, spare, block)
            for row in range(k):
                for column in range(k):
                    matrix[a * k + row, b * k + column] = block[row, column]
                    matrix[b * k + column, a * k + row] = block[row, column]
    return value


@inner_kernel
def _subtract_largest(links: Floats, own: Floats, reference_odds: Floats) -> None:
    """Measure each row's log odds against its likeliest level, so that none overflows."""
    for i in range(len(own)):
        largest = 0.0
        for a in range(len(links)):
            largest = max(largest, links[a, i])
        for a in range(len(links)):
            links[a, i] -= largest
        own[i] -= largest
        reference_odds[i] = math.exp(-largest)


def level_shares(links: Floats) -> Floats:
    """Each level's probability, (levels, rows), from the log odds of all but the first against it."""
    shares = np.vstack([np.zeros(links.shape[1]), links])
    shares -= shares.max(axis=0)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=0)
    return shares


def _scores(data: Data, columns: Ints, coef: Floats, out: Floats) -> None:
    shares = data.work[_SHARES:]
    residual = data.work[_SPARE]
    k = len(columns) // len(shares)
    for a in range(len(shares)):
        for i in range(len(residual)):
            residual[i] = data.weights[i] * ((data.y[i] == a + 1) - shares[a, i])
        add_row_scores(data.x, columns[:k] % len(data.x), residual, data.groups, out[a * k :])


@dataclass(frozen=True, eq=False)
class MultinomialPredictor(Predictor):
    """Each level's probability p, whose derivative by b_a is p ([the level is a] - p_a) x.

    Only the levels `present` in the fitted data have one.
    """

    coefficients: Floats
    present: Ints

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        links = self.coefficients.reshape(-1, rows.x.shape[1]) @ rows.x.T
        probabilities = np.zeros((len(links) + 1, len(rows.x))) * links[0]
        probabilities[self.present] = level_shares(links[self.present[1:] - 1])
        if len(self.present) < len(probabilities):
            links = np.full_like(links, np.nan)
        if not errors:
            return on_logit_scale(probabilities, None, links)
        by_link = probabilities[:, :, None] * (np.eye(len(probabilities))[:, None, 1:] - probabilities[1:].T)
        jacobian = by_link[..., None] * rows.x[:, None]
        return on_logit_scale(probabilities, jacobian.reshape(*probabilities.shape, len(self.coefficients)), links)


def _written(links: list[str]) -> list[str]:
    odds = ["1", *map(LOG.written.format, links)]
    return [f"{own}/({' + '.join(odds)})" for own in odds]


def _predictor(observed: Observations, coefficients: Floats) -> Predictor:
    return MultinomialPredictor(coefficients, np.unique(observed.y).astype(np.int64))


def _measures(judged: Judged) -> list[Measure]:
    """Those of a binary outcome, for each level against all others."""
    measures = []
    for level, risk in enumerate(judged.predicted):
        y = (judged.observed.y == level).astype(np.float64)
        link = LOGIT.function(np.clip(risk, _NEAREST_CERTAINTY, 1 - _NEAREST_CERTAINTY))
        own = [
            roc_area(judged, link, y),
            slope(judged, link, "binomial", y[None]),
            intercept(judged, link, "binomial", y[None]),
            brier(judged, risk, y),
        ]
        measures += [replace(measure, response=level) for measure in own]
    return measures


def _compare(judged: Judged) -> list[Comparison]:
    y = judged.observed.y
    return [
        Comparison(predicted=risk, observed=1.0 * (y == level), weights=judged.weights, is_share=True, response=level)
        for level, risk in enumerate(judged.predicted)
    ]


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    return np.array([state.observed.y, state.observed.weights])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    n = len(out)
    work = np.zeros((4, n))
    largest = work[0]
    total = work[1]
    spare = work[2]
    odds = work[3]
    for i in range(n):
        out[i] = 0.0
    for a in range(len(link) // max(n, 1)):
        for i in range(n):
            largest[i] = max(largest[i], link[a * n + i])
            out[i] += (terms[0, i] == a + 1) * link[a * n + i]
    exp_into(-largest, total)
    for a in range(len(link) // max(n, 1)):
        for i in range(n):
            spare[i] = link[a * n + i] - largest[i]
        exp_into(spare, odds)
        for i in range(n):
            total[i] += odds[i]
    log_into(total, spare)
    for i in range(n):
        out[i] = terms[1, i] * (out[i] - largest[i] - spare[i])


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    """The level with the largest log odds plus Gumbel noise."""
    links = np.vstack([np.zeros(state.observed.n), state.link.reshape(-1, state.observed.n)])
    return np.argmax(links + rng.gumbel(size=links.shape), axis=0).astype(np.float64)


def _levels(seen: DistinctValues) -> tuple[str, ...]:
    fractions = [label for label in seen.labels if not seen.is_factor and "." in label]
    if fractions:
        raise MamiError(
            f"model='multinomial' needs categories, but {seen.name!r} holds {listing(fractions, 3)}. If those are "
            f"categories, write factor({seen.name}); if it is a measurement, use model='gaussian'. {IF_IMPUTED}"
        )
    if len(seen.labels) > MOST_LEVELS:
        raise MamiError(
            f"model='multinomial' takes up to {MOST_LEVELS} levels, but {seen.name!r} has {len(seen.labels):,}. Merge "
            "the rare ones; for levels in an order, use model='ordinal'."
        )
    return seen.labels


def _check(observed: Observations) -> list[str]:
    if observed.specification.has_offset:
        raise MamiError(
            "An offset does not go with model='multinomial', in which each level has a linear predictor of its own. "
            "Make it a term."
        )
    return []


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    if observed.specification.weight_name is not None:
        raise no_such_model("a weighted multinomial model")
    return statsmodels().MNLogit(named_outcome(observed), x).fit(maxiter=200, disp=False)


def _words(observed: Observations) -> Words:
    reference = repr(observed.specification.levels[0]).replace("{", "{{").replace("}", "}}")
    return replace(_WORDS, subject=f"for the odds of each level of {{columns}} against {reference}")


_WORDS = Words(
    title="Multinomial logistic",
    regression="multinomial logistic regression",
    ratio="odds ratio",
    ratio_letters="OR",
    prediction="probability",
    source=Source(
        key="theil1969",
        purpose="Nominal outcomes",
        authors="Theil, H.",
        year=1969,
        title="A multinomial extension of the linear logit model",
        venue="International Economic Review",
        volume="10",
        pages="251-259",
    ),
)
_PROBABILITIES = Prediction(
    name="probability",
    words="probability of each level",
    scale=LOGIT,
    predictor=_predictor,
    by_level=True,
    of_mean_links=level_shares,
    written=_written,
    measures=_measures,
    compare=_compare,
)
MULTINOMIAL = Family(
    name="multinomial",
    words=_WORDS,
    special_words=_words,
    outcome=Outcome(
        kind="nominal",
        forms=(Form(("level",)),),
        check_values=check_levels,
        coded_role="level",
        levels=_levels,
        by_level=True,
    ),
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, draw=_draw, row_order=as_given),
    link=LOG,
    predictions=(_PROBABILITIES,),
    check=_check,
    has_null_model=lambda observed: bool(np.ptp(observed.y) > 0),
    capabilities=frozenset({Capability.ROBUST}),
    groupings=(robust_clusters(likelihood),),
    refit=_refit,
)
