"""The covariate models for numbers: x = g(z), where z is normal given the other covariates.

In the normal models g is the identity or an exponential. In the flexible one it is any rising function, fitted given
the other covariates, and the variance of z depends on them too.
"""

from abc import abstractmethod

import numpy as np
from scipy.special import ndtr, ndtri

from mami.arrays import Floats, Ints
from mami.impute.amelia.scales import Scale
from mami.impute.regressions.linear import cross_products, draw_regression
from mami.impute.smcfcs.covariates import CovariateModel, Regressors
from mami.impute.smcfcs.margin import Margin, Support, Tail

# Kinds of proposals: how much they keep of the current value's distance from the mean, and their spread beside the
# model's. A value that the outcome puts far into a tail needs the wide ones to get there, and the near ones to move.
_CORRELATIONS, _WIDTHS = np.array([(0, 1.2), (0, 1.2), (0, 1.5), (0, 1.5), (0, 2.2), (0, 2.2), (0.9, 2), (0.99, 2)]).T
_LEAST_RIDGE = 0.01
_VARIANCE_RIDGE = 5.0  # times the number of the variance's coefficients
_LARGEST_LOG_VARIANCE = 3.0
_FIRST_ROUNDS = 7
_NARROW = 0.25  # standard deviations within which the normal density counts as flat
_TINY = 1e-300


class LatentNormalModel(CovariateModel):
    """What both kinds share: the regression of z, and proposals."""

    def __init__(self) -> None:
        self._coef = np.zeros((0, 0))
        self._sd = np.zeros(0)

    @abstractmethod
    def _latent(self, values: Floats, mean: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
        """A z for each value."""

    @abstractmethod
    def _values(self, z: Floats) -> Floats:
        """g(z), or NaN where that is implausible. The first axis is the chain."""

    def _mean_and_sd(self, x: Floats) -> tuple[Floats, Floats]:
        return _linear(self._coef, x), self._sd[:, None]

    def _regress(self, regressors: Regressors, z: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the mean's coefficients. Returns the cross-products, and the least-squares estimates.

        The ridge matters only where the predictors are many beside the units.
        """
        _, width, count = regressors.x.shape
        moments = cross_products(np.concatenate([regressors.x, z[:, None]], axis=1), regressors.weights)
        ridge = max(_LEAST_RIDGE, (width / count) ** 2 * width)
        draw = draw_regression(moments, max(count, width + count / 2), rng, ridge)
        self._coef = draw.drawn
        self._sd = draw.residual_sd
        return moments, draw.estimate

    def draw(self, x: Floats, rng: np.random.Generator) -> Floats:
        mean, sd = self._mean_and_sd(x)
        return self._values(mean + sd * rng.standard_normal(mean.shape))

    def candidates(self, x: Floats, current: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The current value and `count` proposals.

        A centre is drawn near the current z, and the proposals as near to it, by steps that leave a wider normal
        distribution as it is. All are then exchangeable under that one (Tjelmeland 2004), and weigh the ratio of the
        model's density to it.
        """
        mean, sd = self._mean_and_sd(x)
        kind = rng.integers(len(_WIDTHS), size=(len(mean), 1, mean.shape[1]))
        correlation = _CORRELATIONS[kind]
        width = _WIDTHS[kind]
        now = (self._latent(current, mean, sd, rng) - mean) / sd
        z = rng.standard_normal((len(mean), count + 1, mean.shape[1]))
        z *= width * np.sqrt(1 - correlation**2)
        z += correlation * (correlation * now[:, None] + z[:, :1])
        z[:, 0] = now
        values = self._values(mean[:, None] + sd[:, None] * z)
        values[:, 0] = current
        return values, z**2 * (0.5 / width**2 - 0.5)


class NormalModel(LatentNormalModel):
    """Normal on a `scale`, with one variance. The `observed` values give the units."""

    def __init__(self, scale: Scale, support: Support, observed: Floats) -> None:
        super().__init__()
        self._scale = scale
        self._support = support
        self._centre = scale.forward(observed).mean()
        self._unit = scale.forward(observed).std()

    def fit(self, regressors: Regressors, values: Floats, rng: np.random.Generator) -> None:
        self._regress(regressors, self._standardised(values), rng)

    def _standardised(self, values: Floats) -> Floats:
        return (self._scale.forward(values) - self._centre) / self._unit

    def _latent(self, values: Floats, mean: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
        return self._standardised(values)

    def _values(self, z: Floats) -> Floats:
        values = self._scale.back(self._centre + self._unit * z)
        if self._support.whole:
            values = np.round(values)
        values[(values < self._support.low) | (values > self._support.high)] = np.nan
        return values


class FlexibleModel(LatentNormalModel):
    """z ~ N(x'b, s^2 exp(x'd)), and g from the `Margin` with thresholds that reproduce the completed data's counts."""

    def __init__(self, margin: Margin) -> None:
        super().__init__()
        self._margin = margin
        self._log_variance = np.zeros((0, 0))  # d
        self._knots = np.zeros((0, 0))  # the bins' ends in z
        self._intervals = np.zeros((0, 0))  # the values' ends
        self._slopes: list[Floats] = []  # each tail's depth for a unit of z

    def fit(self, regressors: Regressors, values: Floats, rng: np.random.Generator) -> None:
        positions = self._margin.positions(values)
        bins = self._margin.bin_of[positions]
        rounds = 1
        if self._coef.shape != regressors.x.shape[:2]:
            self._log_variance = np.zeros((len(values), regressors.spread))
            self._update(regressors, self._margin.scores[positions], values, bins, rng)
            rounds = _FIRST_ROUNDS
        for _ in range(rounds):
            z = self._latent_at(values, positions, *self._mean_and_sd(regressors.x), rng)
            self._update(regressors, z, values, bins, rng)

    def _update(self, regressors: Regressors, z: Floats, values: Floats, bins: Ints, rng: np.random.Generator) -> None:
        count = z.shape[1]
        z = z - z.sum(axis=1, keepdims=True) / count
        z /= np.sqrt((z**2).sum(axis=1, keepdims=True) / count) + _TINY
        moments, estimate = self._regress(regressors, z, rng)
        if regressors.spread:
            self._draw_variance(regressors, moments, (z - _linear(estimate, regressors.x)) ** 2, rng)
        self._draw_margin(regressors, values, bins, rng)

    def _draw_variance(
        self, regressors: Regressors, moments: Floats, squares: Floats, rng: np.random.Generator
    ) -> None:
        """One scoring step for d from the squared residuals, under a normal prior, and noise from its posterior."""
        if regressors.weights is not None:
            squares = squares * regressors.weights
        size = regressors.spread
        count = squares.shape[1]
        sums = moments[:, 1 : size + 1, :1]
        information = (moments[:, 1 : size + 1, 1 : size + 1] - sums * sums.swapaxes(1, 2) / count) / 2
        root = np.linalg.inv(np.linalg.cholesky(information + _VARIANCE_RIDGE * (size + 1) * np.eye(size)))
        ratios = squares / self._relative_variance(regressors.x)
        ratios *= count / (ratios.sum(axis=1, keepdims=True) + _TINY)
        score = (regressors.x[:, 1 : size + 1] @ ratios[:, :, None] - sums) / 2
        whitened = root @ (information @ self._log_variance[:, :, None] + score) + rng.standard_normal(score.shape)
        self._log_variance = (whitened.swapaxes(1, 2) @ root)[:, 0]
        rescaled = (squares / self._relative_variance(regressors.x)).sum(axis=1)
        self._sd = self._sd * np.sqrt(rescaled / (squares.sum(axis=1) + _TINY))

    def _relative_variance(self, x: Floats) -> Floats:
        logs = _linear(self._log_variance, x[:, 1 : self._log_variance.shape[1] + 1])
        return np.exp(np.minimum(np.maximum(logs, -_LARGEST_LOG_VARIANCE), _LARGEST_LOG_VARIANCE))

    def _mean_and_sd(self, x: Floats) -> tuple[Floats, Floats]:
        return _linear(self._coef, x), self._sd[:, None] * np.sqrt(self._relative_variance(x))

    def _draw_margin(self, regressors: Regressors, values: Floats, bins: Ints, rng: np.random.Generator) -> None:
        """Simulate one z a unit, sort them, and put the thresholds where the completed data's counts do."""
        margin = self._margin
        chains, count = values.shape
        mean, sd = self._mean_and_sd(regressors.x)
        weights = np.ones(values.shape)
        if regressors.weights is not None:
            weights *= regressors.weights
            drawn = np.searchsorted(np.cumsum(regressors.weights)[:-1], np.arange(count) + rng.random())
            mean = mean[:, drawn]
            sd = sd[:, drawn]
        simulated = np.sort(mean + sd * rng.standard_normal(mean.shape), axis=1)
        chain = np.arange(chains)[:, None]
        counts = np.bincount((bins + margin.bin_count * chain).ravel(), weights.ravel(), chains * margin.bin_count)
        counts = counts.reshape(chains, -1)
        below = np.minimum(np.maximum(np.rint(counts[:, :-1].cumsum(axis=1)), 1), count - 1).astype(np.int64)
        thresholds = (simulated[chain, below - 1] + simulated[chain, below]) / 2
        self._knots = np.concatenate([simulated[:, :1], thresholds, simulated[:, -1:]], axis=1)
        self._intervals = margin.intervals(self._knots)
        self._slopes = []
        for tail in margin.tails:
            cells = np.nonzero(tail.side * (values - tail.edge) > 0)
            depths = np.bincount(cells[0], weights[cells] * tail.depth(values[cells]), chains)
            mean_depth = (depths + tail.mean_depth) / (np.bincount(cells[0], weights[cells], chains) + 1)
            beyond = np.maximum(tail.side * (simulated - self._threshold(tail)[:, None]), 0.0)
            self._slopes.append(mean_depth * (beyond > 0).sum(axis=1) / (beyond.sum(axis=1) + _TINY) + _TINY)

    def _threshold(self, tail: Tail) -> Floats:
        if tail.side < 0:
            return self._knots[:, 1]
        return self._knots[:, -2]

    def _latent(self, values: Floats, mean: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
        return self._latent_at(values, self._margin.positions(values), mean, sd, rng)

    def _latent_at(self, values: Floats, positions: Ints, mean: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
        """From the normal distribution, cut to the interval that each value owns."""
        places = positions + self._intervals.shape[1] * np.arange(len(values))[:, None]
        low = self._intervals.take(places)
        high = self._intervals.take(places + 1)
        uniforms = rng.random(values.shape)
        z = low + uniforms * (high - low)
        wide = high - low > _NARROW * sd
        for tail, slope in zip(self._margin.tails, self._slopes, strict=True):
            cells = np.nonzero(tail.side * (values - tail.edge) > 0)
            z[cells] = self._threshold(tail)[cells[0]] + tail.side * tail.depth(values[cells]) / slope[cells[0]]
            wide[cells] = False
        places = np.flatnonzero(wide)
        mean = mean.take(places)
        sd = sd.take(places)
        standard = _truncated_normal(
            (low.take(places) - mean) / sd, (high.take(places) - mean) / sd, uniforms.take(places)
        )
        z.put(places, mean + sd * standard)
        return z

    def _values(self, z: Floats) -> Floats:
        by_chain = z.reshape(len(z), -1)
        positions = [ends[1:-1].searchsorted(own) for ends, own in zip(self._intervals, by_chain, strict=True)]
        values = self._margin.values.take(positions)
        for tail, slope in zip(self._margin.tails, self._slopes, strict=True):
            beyond = tail.side * (by_chain - self._threshold(tail)[:, None])
            cells = np.nonzero(beyond > 0)
            values[cells] = tail.value(slope[cells[0]] * beyond[cells])
        return values.reshape(z.shape)


def _linear(coef: Floats, x: Floats) -> Floats:
    """Each chain's linear predictor, (chains, units)."""
    return (coef[:, None] @ x)[:, 0]


def _truncated_normal(low: Floats, high: Floats, uniforms: Floats) -> Floats:
    """By inversion, in the lower tail, where probabilities keep their digits."""
    sign = np.copysign(1.0, -low)
    first = ndtr(sign * low)
    drawn = sign * ndtri(first + uniforms * (ndtr(sign * high) - first) + _TINY)
    return np.minimum(np.maximum(drawn, low), high)
