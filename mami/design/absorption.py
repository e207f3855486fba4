"""Strata and groups as codes, and the terms that strata absorb."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import deparse
from mami.design.matrix import codes_by_appearance
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.design.transform.factors import as_factor, labels_of_rows
from mami.errors import MamiError, listing
from mami.inputs.table import Table, row_count, take_rows


def crossed_codes(columns: Sequence[Floats | Ints]) -> Ints:
    """One code, from 0, for each combination of values."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for values in columns:
        own = np.unique(values, return_inverse=True)[1]
        codes = np.unique(codes * len(values) + own, return_inverse=True)[1]
    return codes


def strata_of(model: FullModel, table: Table) -> Ints | None:
    if not model.strata:
        return None
    return crossed_codes([table[name].values for name in model.strata])


def survey_strata_of(model: FullModel, table: Table) -> Ints | None:
    if model.survey_strata is None:
        return None
    return codes_by_appearance(table[model.survey_strata].values)


def groups_of(model: FullModel, table: Table) -> Ints | None:
    """Surveys number their units anew in each stratum, so one label in two strata is two groups."""
    if model.group is None:
        return None
    labels = table[model.group].values
    if model.survey_strata is None:
        return codes_by_appearance(labels)
    return codes_by_appearance(crossed_codes([table[model.survey_strata].values, labels]))


def units_in_own_stratum(model: FullModel, table: Table) -> Ints:
    """For each row, how many units its survey stratum has, whatever their weights."""
    units = groups_of(model, table)
    if units is None:
        units = np.arange(row_count(table))
    strata = survey_strata_of(model, table)
    if strata is None:
        strata = np.zeros_like(units)
    one_row_each = np.unique(units, return_index=True)[1]
    return np.bincount(strata[one_row_each])[strata]


def refuse_lone_units(model: FullModel, table: Table) -> None:
    """The variance within a survey's stratum needs two units. One outside a subpopulation counts."""
    if model.survey_strata is None:
        return
    if model.weights is not None and not model.sampling:
        table = take_rows(table, table[model.weights].values != 0)
    strata = as_factor(table[model.survey_strata])
    is_lone = units_in_own_stratum(model, table) == 1
    if model.weights is not None:
        is_lone &= table[model.weights].values != 0
    lone = labels_of_rows(strata, is_lone & ~np.isnan(strata.values))
    if lone:
        raise MamiError(
            f"survey_strata: {model.survey_strata!r} has only one unit in the stratum {listing(lone, 5)}, which gives "
            "no variance. Merge it with a similar stratum."
        )


def without_absorbed_terms(model: FullModel, evaluator: Evaluator) -> tuple[FullModel, list[str]]:
    """Set aside the terms that vary only between strata, as the strata's own columns and matched variables do.

    Returns the model and its notes. A main effect that an interaction brought along needs no note.
    """
    if not model.strata:
        return model, []
    columns = [evaluator.table[name].values for name in model.strata]
    imputation = np.repeat(np.arange(evaluator.copies), len(columns[0]) // evaluator.copies)
    strata = crossed_codes([imputation, *columns])
    leader = np.unique(strata, return_index=True)[1][strata]  # the first row of each row's stratum
    between = set()
    for variable in model.variables:
        values = evaluator.column(variable).values
        varies = (values != values[..., :1]).any()
        if varies and (values == values[..., leader]).all():
            between.add(variable)
    absorbed = tuple(term for term in model.terms if between.issuperset(term.variables))
    kept = tuple(term for term in model.terms if not between.issuperset(term.variables))
    unused = [term for term in absorbed if not any(other.contains(term) for other in kept)]
    notes = []
    if unused:
        labels = listing(":".join(deparse(one, quoted=False) for one in term.variables) for term in unused)
        notes.append(f"Constant within each stratum, and so adjusted for without a coefficient: {labels}.")
    if not kept:
        raise MamiError(f"{notes[0]} No term is left. Add one that varies within the strata ({listing(model.strata)}).")
    return replace(model, terms=kept, absorbed=(*model.absorbed, *absorbed)), notes
