"""Learns a model's coding from its data: levels, knots and centres, and the terms that strata absorb."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.design import contrasts
from mami.design.coding import Coding
from mami.design.collation import alphabetical_order_notes, collated
from mami.design.columns import LOGICAL_LEVELS, check_columns, learn_levels
from mami.design.expression import Expression, deparse, names_in
from mami.design.outcome import EventCoding, learn_outcome_levels, outcome_name, outcome_values
from mami.design.sample import (
    Sample,
    count_sampled_units,
    crossed_codes,
    refuse_lone_units,
)
from mami.design.terms import FullModel
from mami.design.transform import Basis, Evaluator, Learned
from mami.errors import MamiError, listing
from mami.inputs.table import Column, Table, row_count


def learn_coding(
    model: FullModel, tables: Sequence[Table], known: Learned | None = None, everyone: Table | None = None
) -> Coding:
    """Check the model's columns, and fix their levels and transformations from all imputations together.

    `tables` hold the rows that count, and `everyone` all that were sampled.
    """
    notes = check_columns(model, tables[0])
    stacked = {name: _stacked([table[name] for table in tables]) for name in model.columns}
    for name in names_in(*model.outcomes, *model.variables):
        if name not in model.declared_order:
            stacked[name], order_notes = collated(name, stacked[name])
            notes += order_notes
    notes += alphabetical_order_notes(model, stacked)
    evaluator = Evaluator(stacked, dict(known or {}), len(tables))
    sample = Sample(model, tables[0])
    if len(sample.rows) == row_count(tables[0]) and sample.has_several_rows_a_person:
        evaluator.previous_rows = sample.previous
    model, absorption_notes = _without_absorbed_terms(model, evaluator)
    notes += absorption_notes
    levels = {}
    suffixes = {}
    logicals = []
    for variable in model.variables:
        text = deparse(variable)
        column = evaluator.column(variable)
        if column.levels:
            levels[text], level_notes = learn_levels(text, column)
            notes += level_notes
        elif isinstance(column, Basis):
            suffixes[text] = list(column.suffixes)
        else:
            suffixes[text] = [""]
            if column.kind == "logical":
                logicals.append(variable)
    factors = {variable for variable in model.variables if len(levels.get(deparse(variable), ())) > 1}
    contrasts.refuse_lost_levels(model, {*factors, *logicals})
    for variable in _logicals_with_both_levels(model, factors, logicals):
        levels[deparse(variable)] = list(LOGICAL_LEVELS)
        del suffixes[deparse(variable)]
    outcome_levels = learn_outcome_levels(model, evaluator)
    outcome_values(model, outcome_levels, evaluator)
    for offset in model.offsets:
        evaluator.numbers(offset)
    sampled_units = None
    if model.is_survey:
        sampled_units = count_sampled_units(model, everyone or tables[0])
        refuse_lone_units(model, tables[0], sampled_units)
    event = None
    ordered_levels: tuple[str, ...] = ()
    if model.has_levels:
        ordered_levels = outcome_levels
    elif outcome_levels and model.coded_outcome is not None:
        event = EventCoding(*outcome_levels)
        if outcome_levels != ("0", "1"):
            name = outcome_name(model.coded_outcome)
            notes.append(f"The event is {name} = {event.event!r}, against {event.no_event!r}.")
    return Coding(
        model=model,
        levels=levels,
        suffixes=suffixes,
        learned=evaluator.learned,
        event=event,
        notes=tuple(notes),
        rule="full model",
        ordered_levels=ordered_levels,
        sampled_units=sampled_units,
    )


def _stacked(columns: list[Column]) -> Column:
    return replace(columns[0], values=np.concatenate([column.values for column in columns]))


def _logicals_with_both_levels(
    model: FullModel, factors: set[Expression], logicals: list[Expression]
) -> set[Expression]:
    """R takes a logical for a factor. Where that only ever gives the column of TRUE, it keeps its plain name."""
    if not logicals:
        return set()
    widest = contrasts.in_smallest_candidates(model, {*factors, *logicals})
    found = set()
    for term, firsts in zip(model.terms, widest, strict=True):
        found |= {variable for variable, first in zip(term.variables, firsts, strict=True) if first == 0}
    return found.intersection(logicals)


def _without_absorbed_terms(model: FullModel, evaluator: Evaluator) -> tuple[FullModel, list[str]]:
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
    if absorbed and not kept:
        raise MamiError(f"{notes[0]} No term is left. Add one that varies within the strata ({listing(model.strata)}).")
    return replace(model, terms=kept, absorbed=(*model.absorbed, *absorbed)), notes
