"""Keeps with a result what was missing and how it was imputed, for the report."""

from dataclasses import replace

import numpy as np

from mami.bootstrap.resampling import Origin
from mami.impute.description import describe
from mami.inputs.table import Table, row_count, to_table
from mami.results.fitted import FittedAnalysis, ImputationSummary


def with_provenance(fitted: FittedAnalysis, origin: Origin) -> FittedAnalysis:
    if fitted.setup.missing_data == "CC":
        return replace(fitted, original=_before_dropping(fitted, origin))
    described = describe(origin.source)
    imputation = ImputationSummary(
        variables=tuple(described.variables),
        methods=dict(described.methods),
        changed=origin.source._derivation is not None,
    )
    return replace(fitted, original=_before_imputing(fitted, origin), imputation=imputation)


def _before_dropping(fitted: FittedAnalysis, origin: Origin) -> Table:
    given = to_table(origin.source.imputations[0])
    return {name: given[name] for name in fitted.tables[0] if name in given}


def _before_imputing(fitted: FittedAnalysis, origin: Origin) -> Table | None:
    """The analysed values, blanked where they were imputed. None if the original is unknown or does not match."""
    frame = origin.original
    first = fitted.tables[0]
    if frame is None or len(frame) != row_count(first):
        return None
    given = to_table(frame.loc[:, [str(label) in first for label in frame.columns]])
    table = {}
    for name, column in first.items():
        missing = np.zeros(len(frame), dtype=bool)
        if name in given:
            missing = np.isnan(given[name].values)
        differs = np.ptp([one[name].values for one in fitted.tables], axis=0) > 0
        derived = name not in given or origin.source._derivation is not None
        if (differs & ~missing).any() and not derived:
            return None
        table[name] = replace(column, values=np.where(missing | differs, np.nan, column.values))
    return table
