"""Resumes a checkpoint, and says where an earlier release computed its replicates by a rule that is now corrected."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from mami.arrays import Floats
from mami.bootstrap.checkpoint import Checkpoint
from mami.bootstrap.fingerprints import fingerprint
from mami.bootstrap.origin import Origin
from mami.bootstrap.replicate import ReplicateSummary, ResampleAnalysis
from mami.bootstrap.resample import Resampler
from mami.bootstrap.units import columns_with_values
from mami.design.coding import Coding
from mami.design.expression import Expression, deparse, names_in
from mami.errors import MamiError
from mami.impute.imputers import with_categories
from mami.inference.analysis import Analysis
from mami.inputs.imputations import Recipe
from mami.inputs.table import Table, is_long_number, level_label, take_rows, to_table
from mami.numerics.resampling import Failure, Job
from mami.results.fitted import Setup

Finished = dict[int, ReplicateSummary]

# Nesting, a change of the intercept inside brackets, and a second offset.
_READ_OTHERWISE = re.compile(r"%in%|(?<![\w.])\([^()|<>=]*(?<![\w.])[01](?![\w.])[^()|<>=]*\)|offset\(.*offset\(")
_RELEASES = {1: "0.1", 2: "0.2"}  # by format
_REPEATED = 3
_AGREEMENT = 0.05  # of a coefficient's spread over the replicates; a search may skip that much
_ROUNDING = 1e-4


def resume(
    checkpoint: Checkpoint, resampler: Resampler, analyse: ResampleAnalysis, setup: Setup, origin: Origin, table: Table
) -> tuple[Finished, list[str]]:
    """The replicates that need not be computed, and notes. `table` is one imputation of the original data."""
    coding = analyse.analysis.coding
    stamp = fingerprint(resampler, analyse.analysis, setup, origin.recipe)
    run = "another"
    if checkpoint.version in _RELEASES:
        run = _earlier_run(checkpoint, resampler, analyse.analysis, setup, origin, table)
    stored = checkpoint.open(setup.seed, stamp, coding.learned, recognised=run != "another")
    finished = stored.replicates
    notes = []
    for version, replicates in sorted(stored.earlier.items(), reverse=True):
        recoded = run == "recoded" and version == checkpoint.version
        wanted = [index for index in sorted(replicates) if index < setup.B and (recoded or index not in finished)]
        earlier = {index: replicates[index] for index in wanted}
        if not earlier:
            continue
        found = f"{len(earlier):,} replicates in the checkpoint came from mami {_RELEASES[version]}"
        if recoded:
            notes.append(
                f"{found}, whose reading of this formula or these data is now corrected. They were computed anew."
            )
            continue
        finished = finished | earlier
        rule = None
        if version == 1:
            rule = _first_format_rule(resampler, analyse, earlier, table)
        if version == 1 or _changed_since_format_2(setup, origin.recipe):
            rule = rule or _corrected_rule(resampler, analyse, earlier, setup, origin)
        if rule is not None:
            notes.append(
                f"{found}, under a rule that is now corrected: {rule}. They were used as they are; delete the "
                "checkpoint to compute them anew."
            )
    return finished, notes


def _earlier_run(
    checkpoint: Checkpoint, resampler: Resampler, analysis: Analysis, setup: Setup, origin: Origin, table: Table
) -> Literal["same", "recoded", "another"]:
    """Whose run a checkpoint of an earlier format holds. "recoded" replicates have other coefficients.

    Where the old reading of the call cannot be had, neither can its fingerprint, and the run counts as recoded.
    """
    coding = analysis.coding
    recipe = origin.recipe
    if isinstance(recipe, Recipe) and recipe.imputer == "smcfcs":
        recipe = replace(recipe, settings=recipe.first_settings or recipe.settings)
    left_out = setup.get("left_out") or {}
    if "weight" in left_out and origin.everyone is not None and resampler.counts is None:
        everyone = to_table(with_categories(origin.everyone.source.imputations[0], origin.model, recipe))
        original = {name: everyone[name] for name in resampler.original}
        resampler = replace(resampler, original=original, carried=origin.everyone.carried)
    levels = _first_levels(coding, table) if checkpoint.version == 1 else None
    if fingerprint(resampler, analysis, setup, recipe, levels) != checkpoint.fingerprint:
        lost_levels = left_out and setup.get("where") is None and (coding.levels or len(left_out) > 1)
        if lost_levels or (checkpoint.version == 1 and _was_read_otherwise(resampler, coding, origin.formula)):
            return "recoded"
        return "another"
    if checkpoint.version == 1 and (levels != coding.levels or _was_coded_otherwise(coding, table)):
        return "recoded"
    return "same"


def _was_read_otherwise(resampler: Resampler, coding: Coding, formula: object) -> bool:
    levels = [level for column in resampler.original.values() for level in column.levels]
    return any(map(is_long_number, levels)) or bool(coding.model.absorbed or _READ_OTHERWISE.search(str(formula)))


def _was_coded_otherwise(coding: Coding, table: Table) -> bool:
    outcome = coding.model.coded_outcome
    outcome_levels = list(coding.outcome_levels or ())
    if outcome is not None and _in_stored_order(outcome_levels, outcome, table) != outcome_levels:
        return True
    other_contrasts = coding.first_levels != replace(coding, rule="0.1.0").first_levels
    return bool(other_contrasts or coding.model.absorbed or coding.layout.spare.any())


def _first_levels(coding: Coding, table: Table) -> dict[str, list[str]]:
    """Text was not yet collated as in R."""
    variables = {deparse(variable): variable for variable in coding.model.variables}
    return {text: _in_stored_order(labels, variables[text], table) for text, labels in coding.levels.items()}


def _in_stored_order(labels: list[str], variable: Expression, table: Table) -> list[str]:
    stored = [level_label(level) for name in names_in(variable)[:1] for level in table[name].levels]
    if not set(labels) <= set(stored):
        return labels
    return sorted(labels, key=stored.index)


def _first_format_rule(resampler: Resampler, analyse: ResampleAnalysis, earlier: Finished, table: Table) -> str | None:
    if _regrouped(resampler, analyse.analysis.coding):
        return "how groups and small strata are drawn"
    if any(_counts_inestimable(resampler, analyse, *one, table) for one in earlier.items()):
        return "what a resample cannot estimate was counted as a number"
    if _lacked_empty_model(analyse, next(iter(earlier.values()))):
        return "the model without terms was no candidate"
    return None


def _changed_since_format_2(setup: Setup, recipe: object) -> bool:
    """Whether rows were left out, or the imputer knows the model."""
    knows_model = isinstance(recipe, str) or (isinstance(recipe, Recipe) and recipe.imputer == "smcfcs")
    return knows_model or bool(setup.get("left_out"))


def _corrected_rule(
    resampler: Resampler, analyse: ResampleAnalysis, earlier: Finished, setup: Setup, origin: Origin
) -> str | None:
    """Only our own imputers have changed, and are run for a trial."""
    if "weight" in (setup.get("left_out") or {}) and resampler.counts is None:
        return "rows of weight 0 were drawn like the others"
    own_imputer = isinstance(origin.recipe, str | Recipe)
    if (resampler.imputer is not None and not own_imputer) or _repeats(resampler, analyse, earlier):
        return None
    if resampler.imputer is None:
        return "how resamples are fitted"
    return "how resamples are imputed"


def _lacked_empty_model(analyse: ResampleAnalysis, replicate: ReplicateSummary) -> bool:
    method = analyse.analysis.method
    if analyse.analysis.coding.layout.family.counts_empty_model_in_r or replicate.averaged is None:
        return False
    return any("without terms" in difference for difference in method.r_differences)


def _regrouped(resampler: Resampler, coding: Coding) -> bool:
    """Format 1 drew rows or groups, and gave new labels to the column of the groups, whatever else it was for."""
    model = coding.model
    if resampler.units.whole_strata or model.group in columns_with_values(model):
        return True
    return model.group is not None and model.group not in model.strata and bool(resampler.units.own_stratum.any())


def _counts_inestimable(
    resampler: Resampler, analyse: ResampleAnalysis, index: int, replicate: ReplicateSummary, table: Table
) -> bool:
    resample = resampler.units.draw(resampler.stream(index))
    if resampler.counts is not None:
        return False
    try:
        (design,) = analyse.designs_of(analyse.samples_of(replace(resample, tables=[take_rows(table, resample.rows)])))
    except MamiError:  # such as an outcome that only the resample's own imputations made vary
        return False
    return bool((analyse.estimable.lost_in(design) & ~np.isnan(_values(replicate))).any())


def _repeats(resampler: Resampler, analyse: ResampleAnalysis, earlier: Finished) -> bool:
    stored = np.nan_to_num([_values(replicate) for replicate in earlier.values()])
    tolerance = _AGREEMENT * stored.std(axis=0) + _ROUNDING * np.abs(stored).max(axis=0)
    for index, values in zip(list(earlier)[:_REPEATED], stored, strict=False):
        again = Job(resampler, analyse, Exception)(index)
        if isinstance(again, Failure) or (np.abs(np.nan_to_num(_values(again)) - values) > tolerance).any():
            return False
    return True


def _values(replicate: ReplicateSummary) -> Floats:
    if replicate.averaged is not None:
        return replicate.averaged
    assert replicate.selected is not None
    return replicate.selected
