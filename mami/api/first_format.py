"""Recognises a run in a checkpoint of format 1, although mami 0.1 read or imputed some data and formulas otherwise."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from mami.api.fingerprints import first_fingerprint
from mami.design.coding import Coding
from mami.design.expression import Expression, deparse, names_in
from mami.inference.replicate import Resampling
from mami.inputs.imputations import Recipe
from mami.inputs.table import Table, is_long_number, level_label
from mami.results.evidence import Setup

# Nesting, a change of the intercept inside brackets, and a second offset.
_READ_OTHERWISE = re.compile(r"%in%|(?<![\w.])\([^()|<>=]*(?<![\w.])[01](?![\w.])[^()|<>=]*\)|offset\(.*offset\(")
_NEARLY_COLLINEAR = 0.99
_MOST_NEARLY_COLLINEAR = 6


def recognise(
    stored: object, job: Resampling, setup: Setup, imputer: object, formula: object, table: Table
) -> Literal["same", "recoded", "another"]:
    """Whose fingerprint `stored` is. "recoded" replicates have other coefficients. `table` is one imputation.

    Where the old reading of the call cannot be had, neither can its fingerprint, and the run counts as recoded.
    """
    coding = job.analysis.coding
    levels = _first_levels(coding, table)
    if not any(first_fingerprint(job, setup, one, levels) == stored for one in _first_imputers(imputer, job.original)):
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


def _first_imputers(imputer: object, original: Table) -> Iterator[object]:
    """The imputer; and for mice, its settings without nearly collinear columns, since more of those were left out."""
    yield imputer
    if not isinstance(imputer, Recipe) or not isinstance(imputer.settings.get("predictorMatrix"), dict):
        return
    correlations = pd.DataFrame({name: column.values for name, column in original.items()}).corr().abs()
    partners = np.sum(correlations.to_numpy() >= _NEARLY_COLLINEAR, axis=0) - 1
    names = list(itertools.compress(original, partners > 0))[:_MOST_NEARLY_COLLINEAR]
    for count in range(1, len(names) + 1):
        for left_out in itertools.combinations(names, count):
            yield _without(imputer, left_out)


def _without(recipe: Recipe, left_out: tuple[str, ...]) -> Recipe:
    settings = dict(recipe.settings)
    predictors = settings["predictorMatrix"] | {name: [] for name in left_out}
    settings["predictorMatrix"] = {
        name: [other for other in used if other not in left_out] for name, used in predictors.items()
    }
    settings["method"] = settings["method"] | dict.fromkeys(left_out, "")
    settings["visitSequence"] = [name for name in settings.get("visitSequence", ()) if name not in left_out]
    return replace(recipe, settings=settings)
