"""The predictors of the covariate models: the other covariates, their normal scores, and the formula's terms.

An imputed value is held to its observed range here, or collinear columns would push each other outwards.

With groups, a row's model also has the other rows of its group: each column's sum over them, divided by their number
plus k = var(within) / var(between). That is the conditional mean under a random intercept. A column that is constant
within groups has a model of the groups, on the other columns' means. A few large groups are a factor instead: those
sums would span them, and so give each row's own value away. Of a person's periods only the row itself is used, or for
a baseline value the first.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.coding import Coding
from mami.impute.smcfcs.covariates import Regressors
from mami.impute.smcfcs.methods import Covariate
from mami.impute.smcfcs.scores import NormalScores, normal_scores, standardised
from mami.impute.smcfcs.targets import CovariateTarget
from mami.impute.smcfcs.units import RowGroups
from mami.inputs.table import Table

_REDUNDANT = 1e-6  # the share of a term's variance that other predictors leave
_LARGEST_RATIO = 100.0  # of var(within) to var(between)
# Groups are few up to this number, or up to this many for each column; and large from this mean size.
_FEW_GROUPS = 20
_FEW_GROUPS_A_COLUMN = 3
_LARGE_GROUP = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class CovariatePredictor:
    """One predictor, before it is standardised.

    It is a covariate as it is, its `scores`, or the indicator of its `level`; or the design's column `term`. `reads`
    are the columns that it is made from. A `main` one may change the variance too, and has sums over groups.
    """

    reads: tuple[str, ...]
    main: bool = True
    scores: NormalScores | None = None
    level: float | None = None
    term: int | None = None

    def of(self, values: Floats, x: Floats) -> Floats:
        """From the covariate's values, (..., rows), and the design in those rows, (..., columns, rows)."""
        if self.term is not None:
            return x[..., self.term, :]
        if self.level is not None:
            return (values == self.level).astype(np.float64)
        if self.scores is not None:
            return self.scores(values)
        return values


class CovariatePredictors:
    """Learned from one completion of the original data, `start`, whose design is `x`.

    `matrix` is (columns, rows) for those data: ones, the standardised `columns`, and then the `fixed` ones.
    """

    def __init__(
        self, covariates: Sequence[Covariate], coding: Coding, start: Table, x: Floats, fixed: Sequence[Floats]
    ) -> None:
        columns = [one for covariate in covariates for one in _of_covariate(covariate, start[covariate.name].values)]
        names = {covariate.name for covariate in covariates}
        for column, term in enumerate(coding.layout.term_of):
            if term >= 0 and names.issuperset(coding.model.terms[term].columns):
                columns.append(
                    CovariatePredictor(reads=tuple(coding.model.terms[term].columns), main=False, term=column)
                )
        raw = np.array([one.of(start[one.reads[0]].values, x) for one in columns]).reshape(-1, x.shape[1])
        useful = _useful(columns, standardised(raw))
        self.columns = [one for one, keep in zip(columns, useful, strict=True) if keep]
        raw = raw[useful]
        self._low = raw.min(axis=1, keepdims=True)
        self._high = raw.max(axis=1, keepdims=True)
        self._centre = raw.mean(axis=1, keepdims=True)
        self._scale = raw.std(axis=1, keepdims=True)
        self.matrix = np.vstack([np.ones(x.shape[1]), (raw - self._centre) / self._scale, *map(standardised, fixed)])
        self.is_main: Flags = np.array([False, *(one.main for one in self.columns), *[True] * len(fixed)])
        self._reading = {name: np.flatnonzero([name in one.reads for one in self.columns]) for name in names}

    @property
    def skewed(self) -> dict[str, NormalScores]:
        """The scores of the covariates that have any."""
        return {one.reads[0]: one.scores for one in self.columns if one.scores is not None}

    def reading(self, names: Collection[str]) -> Flags:
        """Flags the rows of `matrix` that are made from any of these columns."""
        flags = np.zeros(len(self.matrix), dtype=bool)
        for name in self._reading.keys() & names:
            flags[self._reading[name] + 1] = True
        return flags

    def write(self, matrix: Floats, name: str, rows: Ints, values: Floats, x: Floats) -> None:
        """Bring the chains' `matrix` up to date with a column's new `values`, and the design `x`, in these rows."""
        changed = self._reading[name]
        if len(changed):
            raw = np.stack([self.columns[column].of(values, x) for column in changed], axis=1)
            held = np.minimum(np.maximum(raw, self._low[changed]), self._high[changed])
            matrix[:, changed[:, None] + 1, rows] = (held - self._centre[changed]) / self._scale[changed]


def _of_covariate(covariate: Covariate, values: Floats) -> Iterator[CovariatePredictor]:
    reads = (covariate.name,)
    if covariate.is_category:
        yield from (CovariatePredictor(reads=reads, level=level) for level in np.unique(values)[1:])
        return
    scores = normal_scores(values)
    if scores.is_skewed:
        yield CovariatePredictor(reads=reads, scores=scores)
    yield CovariatePredictor(reads=reads, main=not scores.is_skewed)


def _useful(columns: Sequence[CovariatePredictor], values: Floats) -> Flags:
    """Those that vary, without the terms that only repeat earlier predictors of the same covariates."""
    gram = values @ values.T / values.shape[1]
    useful = np.diag(gram) > 0
    for index, column in enumerate(columns):
        if column.term is not None and useful[index]:
            own = [one for one in range(index) if useful[one] and set(columns[one].reads) <= set(column.reads)]
            explained = gram[index, own] @ np.linalg.pinv(gram[np.ix_(own, own)], hermitian=True) @ gram[own, index]
            useful[index] = 1 - explained > _REDUNDANT
    return useful


class Selection:
    """Makes one target's regressors from the chains' matrix of predictors. `weights` are by row."""

    def __init__(
        self,
        target: CovariateTarget,
        predictors: CovariatePredictors,
        left_out: Collection[str],
        units: RowGroups,
        weights: Floats,
        matrix: Floats,
    ) -> None:
        """`matrix` is one chain's. What reads the columns that are `left_out` is not used."""
        self._units = units
        self._by_group = target.covariate.by_group
        own = predictors.reading([target.name])
        offered = ~predictors.reading(left_out)
        main = np.flatnonzero(predictors.is_main & offered & ~own)
        self._spread = len(main)
        self._columns = np.concatenate([[0], main, np.flatnonzero(~predictors.is_main & offered & ~own)[1:]])
        if self._by_group:
            weights = units.totals(weights) / units.sizes
        self._weights = None
        if np.ptp(weights) > 0:
            self._weights = weights / weights.mean()
        self._dummies = None
        self._summed = None
        if units.share_rows and not self._by_group:
            count = len(units.sizes)
            is_few = count <= max(_FEW_GROUPS, _FEW_GROUPS_A_COLUMN * predictors.is_main.sum())
            if is_few and units.sizes.mean() >= _LARGE_GROUP:
                self._dummies = standardised((units.groups == np.arange(1, count)[:, None]).astype(np.float64))
            else:
                varies = np.array([units.vary_within(column) for column in matrix])
                self._summed = np.flatnonzero(predictors.is_main & offered & varies)
                ratio = _variance_ratio(matrix[own & predictors.is_main], units.groups, ~np.isnan(target.known))
                self._divisor = units.sizes[units.groups] - 1 + ratio

    def regressors(self, matrix: Floats, further: Floats | None = None) -> Regressors:
        """`further` are more predictors, (columns, rows), of which a group has the sums."""
        units = self._units
        blocks = [matrix.take(self._columns, axis=1)]
        if self._by_group and units.are_followed:
            blocks = [blocks[0].take(units.first_rows, axis=2)]
        elif self._by_group:
            blocks = [units.totals(blocks[0]) / units.sizes]
        elif self._dummies is not None:
            blocks.append(self._dummies)
        elif self._summed is not None:
            summed = matrix.take(self._summed, axis=1)
            blocks.append((units.totals(summed).take(units.groups, axis=2) - summed) / self._divisor)
        if further is not None and self._by_group:
            blocks.append(standardised(units.summarised(further)))
        elif further is not None:
            blocks.append(further)
        x = blocks[0]
        if len(blocks) > 1:
            x = np.concatenate([np.broadcast_to(block, (len(x), *block.shape[-2:])) for block in blocks], axis=1)
        return Regressors(x=x, spread=self._spread, weights=self._weights)


def _variance_ratio(columns: Floats, groups: Ints, seen: Flags) -> float:
    """var(within) / var(between), by an analysis of variance of the observed values."""
    codes = groups[seen]
    sizes = np.bincount(codes)
    count = np.count_nonzero(sizes)
    within = 0.0
    total = 0.0
    for values in columns[:, seen]:
        means = np.bincount(codes, values) / np.maximum(sizes, 1)
        within += np.sum((values - means[codes]) ** 2) / max(len(codes) - count, 1)
        total += values.var()
    if total - within <= within / _LARGEST_RATIO:
        return _LARGEST_RATIO
    return max(within / (total - within), 1 / _LARGEST_RATIO)
