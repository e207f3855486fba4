"""The covariate models: one column given the other covariates, never the outcome, fitted to the completed data.

With groups, a row's model also has the other rows of its group: each column's sum over them, divided by their number
plus k = var(within) / var(between). That is the conditional mean under a random intercept. A column that is constant
within groups has a model of the groups, on the other columns' means. A few large groups are a factor instead: those
sums would span them, and so give each row's own value away.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.classes import ClassModel, augmented_cases
from mami.impute.regressions.multinomial import MULTINOMIAL
from mami.impute.regressions.ordinal import ORDINAL
from mami.impute.smcfcs.full_model import LATER_ACCURACY
from mami.impute.smcfcs.least_squares import draw_regression
from mami.impute.smcfcs.plan import Covariate
from mami.impute.smcfcs.targets import CovariateTarget, least_whole_number
from mami.numerics.compiled import kernel

_CLASS_MODELS: dict[str | None, ClassModel] = {"logreg": MULTINOMIAL, "polyreg": MULTINOMIAL, "polr": ORDINAL}
_LEAST_RESIDUAL_DF = 3
_LARGEST_RATIO = 100.0  # of var(within) to var(between)
_LEAST_SHARE = 1e-300
# Groups are few up to this number, or up to this many for each column; and large from this mean size.
_FEW_GROUPS = 20
_FEW_GROUPS_A_COLUMN = 3
_LARGE_GROUP = 5


class CovariateMatrix:
    """Every chain's covariates as numbers, (chains, columns, rows): 1, then standardised scales and dummies."""

    def __init__(self, covariates: Sequence[Covariate], values: Mapping[str, Floats], strata: Ints | None, m: int):
        self.spans: dict[str, range] = {}
        self._covariates = {covariate.name: covariate for covariate in covariates}
        self._dummies: dict[str, Floats] = {}
        self._units: dict[str, tuple[float, float]] = {}
        blocks = []
        width = 1
        for name, covariate in self._covariates.items():
            if covariate.scale is None:
                self._dummies[name] = np.unique(values[name])[1:]
            else:
                scaled = covariate.scale.forward(values[name])
                self._units[name] = (scaled.mean(), scaled.std() or 1.0)
            blocks.append(self._encoded(name, values[name][None])[0])
            self.spans[name] = range(width, width + len(blocks[-1]))
            width += len(blocks[-1])
        if strata is not None:
            blocks.append(strata == np.arange(1, strata.max() + 1)[:, None])
        start = np.vstack([np.ones(blocks[0].shape[1]), *blocks])
        self.x: Floats = np.repeat(start[None], m, axis=0)

    def _encoded(self, name: str, values: Floats) -> Floats:
        """From (chains, rows) to (chains, the covariate's columns, rows)."""
        scale = self._covariates[name].scale
        if scale is None:
            return values[:, None] == self._dummies[name][:, None]
        centre, spread = self._units[name]
        return (scale.forward(values[:, None]) - centre) / spread

    def write(self, name: str, rows: Ints, values: Floats) -> None:
        span = self.spans[name]
        self.x[:, span.start : span.stop, rows] = self._encoded(name, values)

    def decoded(self, name: str, standardised: Floats) -> Floats:
        """A number back on its own scale."""
        scale = self._covariates[name].scale
        assert scale is not None
        centre, spread = self._units[name]
        return scale.back(centre + spread * standardised)


class CovariateModel:
    """One target's model in every chain. `weights` have a mean of 1."""

    def __init__(
        self, target: CovariateTarget, predictors: CovariateMatrix, groups: Ints | None, weights: Floats
    ) -> None:
        self._target = target
        self._predictors = predictors
        self._groups = groups
        self._weights = weights
        self._own = predictors.spans[target.covariate.name]
        self._by_group = groups is not None and target.covariate.by_group
        width = predictors.x.shape[1]
        self._others = np.setdiff1d(np.arange(width), self._own)
        self._group_dummies = None
        if groups is not None:
            self._sizes = np.bincount(groups)
            count = len(self._sizes)
            if self._by_group:
                self._weights = np.bincount(groups, weights) / self._sizes
                self._weights /= self._weights.mean()
            elif count <= max(_FEW_GROUPS, _FEW_GROUPS_A_COLUMN * width) and len(groups) >= _LARGE_GROUP * count:
                self._group_dummies = groups == np.arange(1, count)[:, None]
                self._others = np.concatenate([self._others, np.arange(width, width + count - 1)])
            else:
                self._divisor = self._sizes[groups] - 1 + self._variance_ratio(groups)
                self._others = np.concatenate([self._others, np.arange(width, 2 * width)])
        self._starts: dict[int, Floats] = {}

    def _variance_ratio(self, groups: Ints) -> float:
        """By an analysis of variance of the observed values."""
        seen = ~np.isnan(self._target.known)
        codes = groups[seen]
        sizes = np.bincount(codes)
        count = np.count_nonzero(sizes)
        within = 0.0
        total = 0.0
        for values in self._predictors.x[0, self._own][:, seen]:
            means = np.bincount(codes, values) / np.maximum(sizes, 1)
            within += np.sum((values - means[codes]) ** 2) / max(len(codes) - count, 1)
            total += values.var()
        if total - within <= within / _LARGEST_RATIO:
            return _LARGEST_RATIO
        return max(within / (total - within), 1 / _LARGEST_RATIO)

    def _design(self, chain: int) -> Floats:
        """(columns, rows or groups)."""
        x = self._predictors.x[chain]
        if self._groups is None:
            return x
        if self._group_dummies is not None:
            return np.concatenate([x, self._group_dummies])
        totals = _group_totals(x, self._groups, len(self._sizes))
        if self._by_group:
            return totals / self._sizes
        return np.concatenate([x, (totals.take(self._groups, axis=1) - x) / self._divisor])

    def proposals(self, count: int, rng: np.random.Generator) -> Floats:
        """For a number: (chains, count, units), each chain's from its own draw of the parameters."""
        units = self._target.units
        chains = len(self._predictors.x)
        columns = np.append(self._others, self._own.start)
        rank = min(len(self._others), max(len(self._weights) - _LEAST_RESIDUAL_DF, 1))
        proposals = rng.standard_normal((chains, count, len(units)))
        normals = rng.standard_normal((chains, len(columns)))
        chi_squares = rng.chisquare(max(len(self._weights) - rank, 1), chains)
        for chain in range(chains):
            design = self._design(chain)
            _draw_normal(
                design, columns, self._weights, rank, normals[chain], chi_squares[chain], units, proposals[chain]
            )
        values = self._predictors.decoded(self._target.covariate.name, proposals)
        if self._target.whole_numbers:
            return np.maximum(np.round(values), least_whole_number(self._target.covariate.scale))
        return values

    def log_shares(self, rng: np.random.Generator) -> Floats:
        """For a category: (chains, levels, units)."""
        chains = range(len(self._predictors.x))
        if len(self._target.levels) == 1:
            return np.zeros((len(chains), 1, len(self._target.units)))
        return np.log(np.maximum([self._shares(chain, rng) for chain in chains], _LEAST_SHARE))

    def _shares(self, chain: int, rng: np.random.Generator) -> Floats:
        design = self._design(chain)
        level_count = len(self._target.levels)
        classes = np.rint(np.arange(1, level_count) @ design[self._own.start : self._own.stop]).astype(np.int64)
        rows = np.arange(len(classes))
        cases = augmented_cases(design, self._others, rows, classes, level_count, rows)
        cases = replace(cases, weights=np.concatenate([self._weights, cases.weights[cases.real :]]))
        model = _CLASS_MODELS[self._target.covariate.method]
        start = self._starts.get(chain, np.zeros(0))
        fit = model.fit(cases, self._starts.get(chain), LATER_ACCURACY * math.sqrt(len(start)))
        self._starts[chain] = fit.coefficients
        return model.shares(cases.x.take(self._target.units, axis=1), model.draw(cases, fit, rng))


@kernel
def _group_totals(x: Floats, groups: Ints, count: int) -> Floats:
    totals = np.zeros((len(x), count))
    for j in range(len(x)):
        for i in range(len(groups)):
            totals[j, groups[i]] += x[j, i]
    return totals


@kernel
def _draw_normal(
    design: Floats,
    columns: Ints,
    weights: Floats,
    most_rank: int,
    normals: Floats,
    chi_square: float,
    units: Ints,
    proposals: Floats,
) -> None:
    """Turn the standard normals in `proposals`, (count, units), into draws from one `draw_regression`."""
    sigma = draw_regression(design, columns, weights, most_rank, chi_square, normals)
    for unit in range(len(units)):
        mean = 0.0
        for a in range(len(columns) - 1):
            mean += normals[a] * design[columns[a], units[unit]]
        for k in range(len(proposals)):
            proposals[k, unit] = mean + sigma * proposals[k, unit]
