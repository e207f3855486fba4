"""Whether the replicates in a checkpoint of format 1 came from a rule that has been corrected since."""

from collections.abc import Sequence

import numpy as np

from mami.arrays import Floats
from mami.bootstrap.replicate import Replicate, Resampling
from mami.bootstrap.units import columns_with_values
from mami.errors import MamiError
from mami.inputs.table import Table, take_rows

_REPEATED = 3
_AGREEMENT = 0.05  # of a coefficient's spread over the replicates; a search may skip that much
_ROUNDING = 1e-4


def outdated_notes(job: Resampling, replicates: Sequence[Replicate], table: Table, own_imputer: bool) -> list[str]:
    """`table` is one imputation of the original data. Only our own imputers have changed, and are run for a trial."""
    if not replicates:
        return []
    if _regrouped(job):
        rule = "how groups and small strata are drawn"
    elif any(_counts_inestimable(job, replicate, table) for replicate in replicates):
        rule = "what a resample cannot estimate was counted as a number"
    elif _lacked_empty_model(job, replicates[0]):
        rule = "the model without terms was no candidate"
    elif own_imputer and not _repeats(job, replicates):
        rule = "how resamples are imputed"
    elif job.imputer is None and not _repeats(job, replicates):
        rule = "how resamples are fitted"
    else:
        return []
    return [
        f"{len(replicates):,} replicates in the checkpoint came from mami 0.1, under a rule that is now corrected: "
        f"{rule}. They were used as they are; delete the checkpoint to compute them anew."
    ]


def _lacked_empty_model(job: Resampling, replicate: Replicate) -> bool:
    method = job.analysis.method
    if job.analysis.coding.layout.family.counts_empty_model_in_r or replicate.averaged is None:
        return False
    return any("without terms" in difference for difference in method.r_differences)


def _regrouped(job: Resampling) -> bool:
    """Format 1 drew rows or groups, and gave new labels to the column of the groups, whatever else it was for."""
    model = job.analysis.coding.model
    if job.units.whole_strata or model.group in columns_with_values(model):
        return True
    return model.group is not None and model.group not in model.strata and bool(job.units.own_stratum.any())


def _counts_inestimable(job: Resampling, replicate: Replicate, table: Table) -> bool:
    resample = job.units.draw(job.analysis.stream(replicate.index))
    try:
        design = job.design_of(take_rows(table, resample.rows), resample)
    except MamiError:  # such as an outcome that only the resample's own imputations made vary
        return False
    return bool((job.estimable.lost_in(design) & ~np.isnan(_values(replicate))).any())


def _repeats(job: Resampling, replicates: Sequence[Replicate]) -> bool:
    stored = np.nan_to_num([_values(replicate) for replicate in replicates])
    tolerance = _AGREEMENT * stored.std(axis=0) + _ROUNDING * np.abs(stored).max(axis=0)
    for replicate, values in zip(replicates[:_REPEATED], stored, strict=False):
        again = job.replicate(replicate.index)
        if again.failure is not None or (np.abs(np.nan_to_num(_values(again)) - values) > tolerance).any():
            return False
    return True


def _values(replicate: Replicate) -> Floats:
    if replicate.averaged is not None:
        return replicate.averaged
    assert replicate.selected is not None
    return replicate.selected
