"""`Imputations.pool()`: Rubin's rules, and the bootstrap, for any analysis of the completed frames."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.bootstrap import notes as bootstrap_notes
from mami.bootstrap.origin import Origin, resampler_of
from mami.bootstrap.run import BootstrapOptions, replicates_of
from mami.bootstrap.units import Resample, Units
from mami.checks import resolve_seed
from mami.errors import MamiError, listing
from mami.impute.columns import is_incomplete
from mami.impute.frames import frame_like
from mami.inference.pooling import Rules, pool
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Table, row_count, to_tables
from mami.methods.method import Coefficients
from mami.numerics.resampling import AT_B_PLUS_ONE, Draws, size_notes
from mami.results.frames import pooled_table

Function = Callable[[pd.DataFrame], Any]
_FITS = (("params", "bse"), ("params_", "standard_errors_"))  # the estimates and errors of statsmodels and lifelines
_LEAST_TO_COMPARE = 20  # replicates
_FACTOR = 2
_LIMITS = ["Estimate", "Lower CI", "Upper CI", "Boot Lower CI", "Boot Upper CI"]
_RETURNS = (
    "It must return a fitted model of statsmodels or lifelines, a pair (estimates, variances), or with B= the "
    "estimates alone: numbers, a dict or a Series."
)


def pooled_function(
    source: ImputedData,
    function: Function,
    rules: Rules,
    options: BootstrapOptions,
    group: str | None,
    report_exp: bool,
) -> tuple[pd.DataFrame, list[str]]:
    """Pool what the function gives for each imputation: the mean estimate, with the variance W + (1 + 1/M) B.

    With `options.B`, each resample of the rows or groups is imputed anew, and the function's estimates are averaged
    over its imputations. The percentiles of those means are the bootstrap's limits (Schomaker and Heumann 2018).
    """
    found = [_analysed(function, frame, f"imputation {number}") for number, frame in enumerate(source, start=1)]
    index = found[0][0].index
    for number, (estimates, variances) in enumerate(found, start=1):
        _check_names(index, estimates.index, number)
        if variances is None and not options.B:
            raise MamiError(f"pool(): the function gave no variances. {_RETURNS}")
    parts = [_part(estimates, variances, index, number) for number, (estimates, variances) in enumerate(found, start=1)]
    pooled = pool(parts, rules)
    table = pooled_table(pooled, index).assign(df=pooled.df, p=pooled.p_value, FMI=pooled.fmi)
    if parts[0].variance is None:
        table = table[["Estimate"]]
    notes = []
    if len(source) == 1 and source.original is not None and not options.B:
        notes.append(
            "There is only one imputation, so the imputed values count as observed. Make several, such as m=20."
        )
    if options.B:
        draws, notes = _bootstrap(source, function, index, options, group)
        lower, upper, _, error = draws.summary(rules.level)
        table = table.assign(**{"Boot Lower CI": lower, "Boot Upper CI": upper, "Boot Std.Error": error})
        labels = [str(label) for label in index]
        notes += bootstrap_notes.loss_notes(options.B, draws, labels, has_factors=False)
        notes += bootstrap_notes.mismatch_notes(draws, pooled, labels)
        if len(draws.values) >= _LEAST_TO_COMPARE:
            notes += _variance_notes(index, pooled.error, error)
        notes += size_notes(len(draws.values), rules.level)
    if report_exp:
        table = table.assign(**{name: np.exp(table[name]) for name in _LIMITS if name in table})
    return table, notes


def _variance_notes(index: pd.Index, errors: Floats, bootstrap_errors: Floats) -> list[str]:
    unlike = (errors > _FACTOR * bootstrap_errors) | (bootstrap_errors > _FACTOR * errors)
    if not unlike.any():
        return []
    return [
        f"The standard error of {listing(index[unlike])} differs from the bootstrap's by a factor of over {_FACTOR}. "
        "The second of a pair that the function returns must be variances, not standard errors or further estimates; "
        "and rows that belong together need id=."
    ]


def _analysed(function: Function, frame: pd.DataFrame, where: str) -> tuple[pd.Series, pd.Series | None]:
    """The function's estimates, and their variances if it gives any."""
    try:
        found = function(frame.copy())
    except Exception as error:  # the user's function may raise anything
        raise MamiError(f"pool(): the function failed in {where} with {type(error).__name__}: {error}") from error
    for estimates, errors in _FITS:
        if hasattr(found, estimates) and not isinstance(found, pd.Series | pd.DataFrame):
            series = _as_series(getattr(found, estimates))
            if getattr(found, errors, None) is None:
                return series, None
            return series, _variances_of(series, np.square(getattr(found, errors)))
    if isinstance(found, pd.DataFrame) and {"Estimate", "Std.Error"} <= set(found.columns):
        return _as_series(found["Estimate"]), _as_series(found["Std.Error"]) ** 2
    if isinstance(found, tuple) and len(found) == 2:
        series = _as_series(found[0])
        return series, _variances_of(series, found[1])
    if isinstance(found, pd.DataFrame | tuple):
        raise MamiError(f"pool(): the function returned a {type(found).__name__} that cannot be read. {_RETURNS}")
    return _as_series(found), None


def _as_series(values: Any) -> pd.Series:
    """A frame, as a multinomial fit has, is read column by column. Numbers without names are counted from 1."""
    try:
        if isinstance(values, pd.DataFrame):
            values = values.unstack()
        if isinstance(values, pd.Series | Mapping):
            series = pd.Series(values, dtype=np.float64)
        else:
            numbers = np.asarray(values).astype(np.float64, casting="same_kind").ravel(order="F")
            series = pd.Series(numbers, pd.RangeIndex(1, numbers.size + 1))
    except (TypeError, ValueError):
        raise MamiError(f"pool(): the function returned a {type(values).__name__} for numbers. {_RETURNS}") from None
    if series.empty:
        raise MamiError(f"pool(): the function returned no estimate. {_RETURNS}")
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()].unique()
        raise MamiError(f"pool(): the function returned {listing(repeated)} more than once. Give each its own name.")
    return series


def _variances_of(estimates: pd.Series, variances: Any) -> pd.Series:
    """From a vector or a covariance matrix: by name where they have names, and otherwise in order."""
    if np.ndim(variances) == 2 and np.shape(variances) == (len(estimates),) * 2:
        diagonal = np.diag(variances)
        variances = pd.Series(diagonal, variances.index) if isinstance(variances, pd.DataFrame) else diagonal
    series = _as_series(variances)
    is_named = isinstance(variances, pd.Series | pd.DataFrame | Mapping)
    if len(series) != len(estimates) or (is_named and not estimates.index.isin(series.index).all()):
        raise MamiError(
            f"pool(): the function gave estimates of {listing(estimates.index)}, but variances of "
            f"{listing(series.index)}. Give one for each, or their covariance matrix."
        )
    return series if is_named else series.set_axis(estimates.index)


def _check_names(first: pd.Index, other: pd.Index, number: int) -> None:
    unlike = [*(name for name in first if name not in other), *(name for name in other if name not in first)]
    if unlike:
        raise MamiError(
            f"pool(): the function gave {listing(unlike)} in only one of imputations 1 and {number}. Rubin's rules "
            "need the same model in each: fix its terms and its factors' levels, or use mami() to select terms."
        )


def _part(estimates: pd.Series, variances: pd.Series | None, index: pd.Index, number: int) -> Coefficients:
    estimate = estimates.reindex(index).to_numpy()
    variance = None if variances is None else variances.reindex(index).to_numpy()
    valid = np.isfinite(estimate)
    if variance is not None:
        valid &= np.isfinite(variance) & (variance >= 0)
    if not valid.all():
        raise MamiError(
            f"pool(): in imputation {number}, {listing(index[~valid])} has no finite estimate or variance. Leave it "
            "out of what the function returns, or simplify the model."
        )
    return Coefficients(estimate, variance)


@dataclass(frozen=True, eq=False)
class _MeanEstimates:
    """A replicate: the function's estimates, averaged over a resample's imputations. NaN for one that it lacks."""

    function: Function
    frame: pd.DataFrame
    table: Table
    index: pd.Index

    def __call__(self, resample: Resample) -> Floats:
        frames = [frame_like(self.frame, self.table, table) for table in resample.tables]
        found = [_analysed(self.function, frame, "a resample")[0] for frame in frames]
        if not all(one.index.isin(self.index).all() for one in found):
            raise MamiError("The function gave other names than for the data")
        if isinstance(self.index, pd.RangeIndex) and any(len(one) != len(self.index) for one in found):
            raise MamiError("The function gave fewer numbers than for the data")
        means = np.mean([one.reindex(self.index) for one in found], axis=0)
        return np.where(np.isfinite(means), means, np.nan)


def _bootstrap(
    source: ImputedData, function: Function, index: pd.Index, options: BootstrapOptions, group: str | None
) -> tuple[Draws, list[str]]:
    tables = to_tables(source.imputations)
    origin = Origin(source=source, X_org=options.X_org, imputer=options.imputer)
    resampler, notes = resampler_of(origin, tables, _units(tables, group), resolve_seed(options.seed))
    analyse = _MeanEstimates(function, source.imputations[0], tables[0], index)
    replicates = replicates_of(replace(resampler, compiled=False), analyse, options)
    if not replicates.values:
        raise MamiError(f"{replicates.failure_notes()[0]} Mend that cause, or pass B=0.")
    draws = Draws(replicates.numbers, np.array(replicates.values), AT_B_PLUS_ONE)
    return draws, [*notes, *replicates.failure_notes()]


def _units(tables: Sequence[Table], group: str | None) -> Units:
    if group is None:
        return Units.of_codes(np.arange(row_count(tables[0])))
    if is_incomplete(tables[0][group]):
        raise MamiError(f"id: {group!r} has missing values. Fill them in, or drop those rows before imputing.")
    codes = np.unique(tables[0][group].values, return_inverse=True)[1]
    return replace(Units.of_codes(codes), columns=(group,), labels=(group,))
