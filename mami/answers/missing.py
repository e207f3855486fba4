"""What was missing in an analysis, what the complete cases alone say, and how much the imputations add by chance."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats
from mami.errors import MamiError
from mami.inference.notes import merge_findings
from mami.inference.ordinary import with_full_models
from mami.inputs.table import Table, take_rows
from mami.methods.estimable import estimable_in
from mami.numerics.threads import one_blas_thread
from mami.pipeline.run import rules_for
from mami.results.displayed import DisplayedEstimates, shown
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis, Setup, estimator_of

_FEWEST_IMPUTATIONS = 5
_IMPUTATIONS_PER_FMI = 100  # White, Royston and Wood (2011)


@dataclass(frozen=True, eq=False)
class IncompleteData:
    """`table` holds the model's columns with their missing values. Unless `exact`, those are only inferred."""

    table: Table
    exact: bool

    @property
    def incomplete(self) -> dict[str, Flags]:
        """For each column that has missing values, their rows."""
        rows = {name: np.isnan(column.values) for name, column in self.table.items()}
        return {name: flags for name, flags in rows.items() if flags.any()}

    @property
    def complete(self) -> Flags:
        return ~np.any([np.isnan(column.values) for column in self.table.values()], axis=0)


def missing_cells(fitted: FittedAnalysis) -> IncompleteData | None:
    """Without the data before imputation, a cell is taken for missing where the imputations differ."""
    if fitted.original is not None:
        return IncompleteData(fitted.original, exact=True)
    if len(fitted.tables) == 1:
        return None
    table = {}
    for name, column in fitted.tables[0].items():
        differs = np.ptp([one[name].values for one in fitted.tables], axis=0) > 0
        table[name] = replace(column, values=np.where(differs, np.nan, column.values))
    return IncompleteData(table, exact=False)


def complete_case_analysis(fitted: FittedAnalysis, cells: IncompleteData) -> FittedAnalysis:
    """The same model and method on the rows without a missing value, with the same coding."""
    if not cells.complete.any():
        raise MamiError("No row is complete, so there are no complete-case estimates.")
    table = take_rows(fitted.tables[0], cells.complete)
    try:
        design = fitted.coding.design(table)
        analysis = fitted.analysis()
        rules = rules_for(fitted.setup, design)
        if fitted.plain_limits:  # a result of an earlier release shows what it showed then
            rules = replace(fitted.main.rules, complete_df=None, r_selection=False)
        with one_blas_thread():
            estimates = analysis.run([design], analysis.stream(), replicate=False)
            estimates = with_full_models([design], estimates, fitted.settings)
    except MamiError as error:
        raise MamiError(f"The {cells.complete.sum():,} complete cases cannot be analysed: {error}") from None
    parts = {AVERAGING: estimates[0].averaged, SELECTION: estimates[0].selected, FULL: estimates[0].full}
    sizes = {
        "n": design.n,
        "M": 1,
        "events": fitted.family.events(design),
        "groups": None if design.groups is None else int(design.groups.max()) + 1,
    }
    return replace(
        fitted,
        setup=Setup({**fitted.setup, **sizes}),
        tables=[table],
        row_labels=fitted.row_labels[cells.complete],
        estimates=estimates,
        estimators={name: estimator_of([part], rules) for name, part in parts.items() if part is not None},
        notes=merge_findings([estimates[0].findings]),
        original=None,
    )


def complete_case_estimates(fitted: FittedAnalysis, complete: FittedAnalysis, name: str) -> DisplayedEstimates:
    """NaN for a level that the complete cases lack, and for all that would be compared with it."""
    estimates = shown(complete, name)
    lost = estimable_in(fitted.designs()).lost_in(complete.designs()[0])
    return replace(estimates, link=np.where(lost[:, None], np.nan, estimates.link))


@dataclass(frozen=True, eq=False, kw_only=True)
class MonteCarloErrors:
    """By coefficient. `error` is sqrt(B/M), with B the variance between imputations; `share` is error/SE."""

    error: Floats
    share: Floats
    fmi: Floats
    imputations_needed: Floats


def monte_carlo_errors(fitted: FittedAnalysis, name: str) -> MonteCarloErrors:
    estimator = fitted.estimators[name]
    pooled = estimator.pooled
    estimates = np.ma.array([part.estimate for part in estimator.parts])
    for row, part in enumerate(estimator.parts):
        if part.inestimable is not None:
            estimates[row, part.inestimable] = np.ma.masked
    error = np.ma.filled(estimates.std(axis=0, ddof=1) / np.sqrt(estimates.count(axis=0)), np.nan)
    share = np.divide(error, pooled.error, out=np.full_like(error, np.nan), where=pooled.error > 0)
    needed = np.maximum(np.ceil(_IMPUTATIONS_PER_FMI * pooled.fmi), _FEWEST_IMPUTATIONS)
    return MonteCarloErrors(error=error, share=share, fmi=pooled.fmi, imputations_needed=needed)
