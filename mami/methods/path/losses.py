"""A fold's loss at each penalty: the deviance of its held-out rows."""

import math

import numpy as np
from scipy.special import xlogy

from mami.arrays import Floats, Ints
from mami.methods.path.fit import PathFitter
from mami.numerics.compiled import lean_kernel
from mami.numerics.vector import dot, exp_into, linear_predictor, log_into

_LARGEST_LOGIT = math.log(1e5 - 1)  # probabilities are clipped to [1e-5, 1 - 1e-5]
_LARGEST_LOG = 600.0  # leaves room to sum exponentials


def held_out_losses(fitter: PathFitter, counts: Ints, held: Ints, coefs: Floats) -> Floats:
    """`counts` are those of all rows and `held` those of the fold, without which `coefs` were fitted."""
    design = fitter.design
    if design.family == "cox":
        return _cox_losses(fitter, counts, held, coefs)
    rows = held.nonzero()[0]
    y, weights = design.y[rows], (design.weights * held)[rows]
    link = coefs @ design.x.take(rows, axis=1)
    if design.family == "gaussian":
        return (link - y) ** 2 @ weights
    if design.family == "poisson":
        mean = _exp(np.minimum(link, _LARGEST_LOG))
        return 2 * (mean - y * link + (xlogy(y, y) - y)) @ weights
    link *= 1 - 2 * y
    odds_against = _exp(np.minimum(np.maximum(link, -_LARGEST_LOGIT), _LARGEST_LOGIT))
    log_into(odds_against.ravel() + 1, link.ravel())
    return 2 * (link @ weights)


def _exp(values: Floats) -> Floats:
    out = np.empty(values.shape)
    exp_into(values.ravel(), out.ravel())
    return out


def _cox_losses(fitter: PathFitter, counts: Ints, held: Ints, coefs: Floats) -> Floats:
    """D(all rows) - D(training rows), since held-out rows alone make poor risk sets (Verweij and van Houwelingen)."""
    design, rows = fitter.design, counts.nonzero()[0]
    drawn = np.array([counts[rows], (counts - held)[rows]])
    weights = drawn * design.weights[rows]
    weights *= (drawn.sum(axis=1) / weights.sum(axis=1))[:, None]  # a mean of 1 in each deviance, as in cv.glmnet
    times, events = fitter.last_event_time[rows], weights * design.event[rows]
    tied = np.array([np.bincount(times, one) for one in events])
    losses, own = np.empty(len(coefs)), events[0] - events[1]
    x, work = design.x.take(rows, axis=1), np.zeros((3, len(rows)))
    _partial_losses(x, np.arange(len(x)), coefs, weights, own, times, tied, work, np.empty((3, tied.shape[1])), losses)
    saturated = -xlogy(tied, tied).sum(axis=1)
    return 2 * (losses + saturated[0] - saturated[1])


@lean_kernel
def _partial_losses(
    x: Floats, columns: Ints, coefs: Floats, weights: Floats, event_gap: Floats, times: Ints, tied: Floats,
    by_row: Floats, by_time: Floats, losses: Floats,
) -> None:  # fmt: skip
    """Breslow's log-likelihood of the training rows less that of all rows: rows 1 and 0 of `weights` and `tied`."""
    zeros, link, risk = by_row[0], by_row[1], by_row[2]
    whole, training, logs = by_time[0], by_time[1], by_time[2]
    for step in range(len(coefs)):
        linear_predictor(x, columns, coefs[step], zeros, link)
        shift, beyond = link[0], 0
        for i in range(len(link)):
            beyond += abs(link[i] - shift) > _LARGEST_LOG
        if beyond:
            for i in range(len(link)):
                shift = max(shift, link[i])
            shift -= _LARGEST_LOG
        for i in range(len(link)):
            link[i] -= shift
        exp_into(link, risk)
        for time in range(len(logs)):
            whole[time] = training[time] = 0.0
        for i in range(len(link)):
            whole[times[i]] += weights[0, i] * risk[i]
            training[times[i]] += weights[1, i] * risk[i]
        in_whole = in_training = 1e-300  # an empty risk set has no event, but its logarithm must be finite
        for time in range(len(logs)):
            in_whole += whole[time]
            in_training += training[time]
            whole[time], training[time] = in_whole, in_training
        log_into(whole, logs)
        loss = dot(tied[0], logs) - dot(event_gap, link)
        log_into(training, logs)
        losses[step] = loss - dot(tied[1], logs)
