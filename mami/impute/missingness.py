"""Which values are missing, by column and by pattern, and what predicts that a row is incomplete."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtri

from mami.arrays import Flags, Floats, Ints
from mami.design.expression import names_in
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.impute.columns import indicators, is_incomplete, missing_rows
from mami.impute.informed.rates import RateForCount
from mami.impute.informed.survival import HazardForTime, survival_outcome
from mami.impute.regressions.classes import MULTINOMIAL, augmented_cases
from mami.inputs.table import Column, Table, frame_names, take_rows

_MOST_LEVELS = 20  # a category with more does not serve as a predictor
_FEW_VALUES = 4
_PREDICTS = 0.05  # a p-value
_ALIASED = 1e-8


@dataclass(frozen=True, eq=False)
class MissingPatterns:
    """The distinct `patterns` (patterns, columns), True where missing, and their `counts`; the commonest is first."""

    names: list[str]
    patterns: Flags
    counts: Ints

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def by_column(self) -> Ints:
        return self.counts @ self.patterns

    @property
    def complete_rows(self) -> int:
        return int(self.counts[~self.patterns.any(axis=1)].sum())


def missing_cells(frame: pd.DataFrame) -> MissingPatterns:
    missing = frame.isna().to_numpy(dtype=bool)
    _, first, counts = np.unique(np.packbits(missing, axis=1), axis=0, return_index=True, return_counts=True)
    patterns = missing[first]
    order = np.lexsort([patterns.sum(axis=1), -counts])
    return MissingPatterns(names=frame_names(frame), patterns=patterns[order], counts=counts[order])


def outcome_predicts_missing(model: FullModel, original: Table) -> bool:
    """Whether the outcome or the sampling weight predicts who is incomplete, given the complete covariates.

    That is an F test at the 5% level in a linear model, over the rows whose outcome is known.
    """
    table = take_rows(original, ~missing_rows(original, names_in(*model.outcomes)))
    incomplete = missing_rows(table, model.columns).astype(np.float64)
    if not incomplete.any():
        return False
    covariates = _predictors(table[name] for name in model.predictors)
    small = _basis(covariates, len(incomplete))
    large = _basis([*covariates, *_outcome_predictors(model, table)], len(incomplete))
    left, still_left = (float(incomplete.sum() - np.sum((basis @ incomplete) ** 2)) for basis in (small, large))
    df = len(large) - len(small)
    df_left = len(incomplete) - len(large)
    if min(df, df_left) < 1:
        return False
    return bool(fdtrc(df, df_left, (left - still_left) / df / max(still_left / df_left, _ALIASED)) < _PREDICTS)


def chance_of_complete(model: FullModel, original: Table, complete: Flags) -> Floats:
    """Each row's chance of being complete, by logistic regression on the outcome and the model's complete columns."""
    predictors = _predictors(original[name] for name in (*model.predictors, *model.auxiliary) if name in original)
    if not missing_rows(original, names_in(*model.outcomes)).any():
        predictors += _outcome_predictors(model, original)
    design = _basis(predictors, len(complete)) * np.sqrt(len(complete))
    rows = np.arange(len(complete))
    fit = MULTINOMIAL.fit(augmented_cases(design, np.arange(len(design)), rows, complete.astype(np.int64), 2, rows))
    return MULTINOMIAL.shares(design, fit.coefficients)[1]


def _outcome_predictors(model: FullModel, table: Table) -> list[Floats]:
    """A complete outcome as the general imputers see it, and any sampling weights."""
    names = names_in(*model.outcomes)
    columns = [Evaluator(table, {}).column(outcome) for outcome in model.outcomes]
    recoding: HazardForTime | RateForCount | None = None
    if survival_outcome(model):
        recoding = HazardForTime(model, survival_outcome(model), table)
    elif RateForCount.suits(model, table):
        recoding = RateForCount(model, table)
    if recoding is not None:
        columns = [column for name, column in recoding.apply(table).items() if name in (*names, *recoding.added)]
    if model.sampling and model.weights in table:
        columns.append(table[model.weights])
    return _predictors(columns)


def _predictors(columns: Iterable[Column]) -> list[Floats]:
    """Of the complete columns, indicators for a few values, and otherwise normal scores."""
    predictors = []
    for column in columns:
        if is_incomplete(column):
            continue
        values, which, counts = np.unique(column.values, return_inverse=True, return_counts=True)
        if len(values) <= (_MOST_LEVELS if column.levels else _FEW_VALUES):
            predictors += indicators(column.values, values[1:])
        elif not column.levels:
            predictors.append(ndtri((np.cumsum(counts) - counts / 2) / len(which))[which])
    return predictors


def _basis(predictors: list[Floats], n: int) -> Floats:
    """Orthonormal rows that span the predictors, after a constant one."""
    constant = np.full((1, n), 1 / np.sqrt(n))
    if not predictors:
        return constant
    centred = np.array([values - values.mean() for values in predictors])
    _, singular, rows = np.linalg.svd(centred, full_matrices=False)
    return np.vstack([constant, rows[singular > _ALIASED * singular.max()]])
