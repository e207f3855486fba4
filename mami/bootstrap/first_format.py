"""Recognises a run in a checkpoint of format 1, although mami 0.1 read some data and formulas otherwise."""

import re
from dataclasses import replace
from typing import Literal

from mami.bootstrap.fingerprints import first_fingerprint
from mami.bootstrap.replicate import Resampling
from mami.design.coding import Coding
from mami.design.expression import Expression, deparse, names_in
from mami.inputs.table import Table, is_long_number, level_label
from mami.results.fitted import Setup

# Nesting, a change of the intercept inside brackets, and a second offset.
_READ_OTHERWISE = re.compile(r"%in%|(?<![\w.])\([^()|<>=]*(?<![\w.])[01](?![\w.])[^()|<>=]*\)|offset\(.*offset\(")


def recognise(
    stored: object, job: Resampling, setup: Setup, imputer: object, formula: object, table: Table
) -> Literal["same", "recoded", "another"]:
    """Whose fingerprint `stored` is. "recoded" replicates have other coefficients. `table` is one imputation.

    Where the old reading of the call cannot be had, neither can its fingerprint, and the run counts as recoded.
    """
    coding = job.analysis.coding
    levels = _first_levels(coding, table)
    if first_fingerprint(job, setup, imputer, levels) != stored:
        has_long_identifiers = any(is_long_number(level) for one in job.original.values() for level in one.levels)
        if has_long_identifiers or coding.model.absorbed or _READ_OTHERWISE.search(str(formula)):
            return "recoded"
        return "another"

    outcome = coding.model.coded_outcome
    outcome_levels = list(coding.outcome_levels or ())
    if outcome is not None and _in_stored_order(outcome_levels, outcome, table) != outcome_levels:
        return "recoded"
    other_contrasts = coding.first_levels != replace(coding, rule="0.1.0").first_levels
    if other_contrasts or levels != coding.levels or coding.model.absorbed or coding.layout.spare.any():
        return "recoded"
    return "same"


def _first_levels(coding: Coding, table: Table) -> dict[str, list[str]]:
    """Text was not yet collated as in R."""
    variables = {deparse(variable): variable for variable in coding.model.variables}
    return {text: _in_stored_order(labels, variables[text], table) for text, labels in coding.levels.items()}


def _in_stored_order(labels: list[str], variable: Expression, table: Table) -> list[str]:
    stored = [level_label(level) for name in names_in(variable)[:1] for level in table[name].levels]
    if not set(labels) <= set(stored):
        return labels
    return sorted(labels, key=stored.index)
