"""What is imputed, how, and from which model: settled once, on the original data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import Name, names_in
from mami.design.sample import Sample, groups_of, strata_of, subgroups_of
from mami.design.terms import FullModel, as_variable, ordered_terms
from mami.design.transform import Evaluator
from mami.errors import MamiError
from mami.impute.columns import (
    is_incomplete,
    observed,
    unused_name,
)
from mami.impute.informed.curves import scales_in
from mami.impute.smcfcs.methods import Covariate, covariate_of
from mami.impute.smcfcs.refusals import auxiliary_refusal, check_call, incomplete_outcome
from mami.impute.smcfcs.scores import normal_scores
from mami.impute.smcfcs.units import RowGroups, entry_times
from mami.impute.smcfcs.weights import with_weight_scores
from mami.inputs.table import Column, Table, row_count

# More or smaller strata than this are groups in the covariate models, and no factor.
_MOST_STRATA = 50
_ROWS_A_STRATUM = 20


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What holds for the original data and for every resample.

    Attributes
    ----------
    model
        The full model to impute from. It keeps the groups only if they have a random effect.
    added
        The columns that it has beyond the data's, for the original rows.
    auxiliary, auxiliary_terms
        The auxiliary columns. Where outcomes are missing, the model and the `covariates` have them and their scores
        too, and the second field names those.
    grouped_as
        The analysis model, if its `id` repeats.
    entry, follows_people
        When each original row's time at risk starts, and whether an `id`'s rows are one person's periods.
    missing_outcome
        The outcome's column, if it is incomplete.
    """

    model: FullModel
    added: Table
    covariates: tuple[Covariate, ...]
    auxiliary: tuple[Covariate, ...]
    auxiliary_terms: tuple[str, ...]
    grouped_as: FullModel | None
    entry: Floats | None
    follows_people: bool
    missing_outcome: str | None
    overdispersed: bool
    strata_predict: bool
    notes: tuple[str, ...]

    def units(self, table: Table, rows: Ints, outer: bool = False) -> RowGroups:
        """The groups of these original rows: by `id`, or else by strata that are too many for a factor.

        Of nested groups they are the inner ones, unless the `outer` are asked for.
        """
        groups = None
        if self.grouped_as is not None and self.grouped_as.subgroup is not None and not outer:
            groups = subgroups_of(self.grouped_as, table)
        elif self.grouped_as is not None:
            groups = groups_of(self.grouped_as, table)
        elif not self.strata_predict:
            groups = strata_of(self.model, table)
        if groups is None:
            return RowGroups(np.arange(len(rows)))
        if self.entry is None or not self.follows_people:
            return RowGroups(groups)
        return RowGroups(groups, self.entry[rows])


def plan_for(table: Table, model: FullModel, methods: Mapping[str, str]) -> Plan:
    """Check the call, and apply the rules that change the model itself."""
    if model.weights not in table:
        model = replace(model, weights=None, sampling=False)
    check_call(table, model, methods)
    check_auxiliary(table, model)
    missing_outcome = incomplete_outcome(table, model)
    outcome = Evaluator(table, {}).column(model.coded_outcome or model.outcomes[0]).values
    events = _events(outcome)
    entry, follows_people = entry_times(Sample(model, table), events)
    codes = groups_of(model, table)
    grouped_as = None
    if codes is not None and codes.max() + 1 < row_count(table):
        grouped_as = model
    strata = strata_of(model, table)
    strata_predict = strata is None or strata.max() < min(_MOST_STRATA, len(strata) / _ROWS_A_STRATUM)
    strata_predict &= not model.has_matched_sets
    if grouped_as is None and not strata_predict:
        codes = strata
    elif grouped_as is None:
        codes = None
    imputing = _imputing_model(model, outcome, grouped_as is not None and not (follows_people and model.robust))
    added: Table = {}
    if missing_outcome is not None:
        imputing, added = _with_auxiliary_terms(imputing, table)
    auxiliary_terms = tuple(name for name in imputing.predictors if name not in model.predictors)
    imputing, of_weights, notes = with_weight_scores(imputing, table, outcome)
    added |= of_weights
    columns = table | added
    scales = scales_in(model, table, any_use=True)
    coded = model.coded_columns

    def covariate(name: str) -> Covariate:
        found = covariate_of(name, columns[name], name in coded, methods.get(name), scales, codes)
        if model.subgroup is None:
            return found
        if found.by_group:
            return replace(found, by_outer_group=True)
        return covariate_of(name, columns[name], name in coded, methods.get(name), scales, subgroups_of(model, table))

    def covariates(names: Sequence[str]) -> tuple[Covariate, ...]:
        return tuple(map(covariate, names))

    predictors = imputing.predictors
    if events is not None:  # the time at risk of an event is part of the outcome
        in_terms = names_in(*imputing.variables)
        predictors = [name for name in predictors if name in in_terms or is_incomplete(table[name])]
    return Plan(
        model=imputing,
        added=added,
        covariates=covariates(predictors),
        auxiliary=covariates(model.auxiliary),
        auxiliary_terms=auxiliary_terms,
        grouped_as=grouped_as,
        entry=entry,
        follows_people=follows_people,
        missing_outcome=missing_outcome,
        overdispersed=model.robust,
        strata_predict=strata_predict,
        notes=tuple(notes),
    )


def check_auxiliary(table: Table, model: FullModel) -> None:
    """Refuse an auxiliary column that is in the model, a date, an identifier, or text with many values."""
    for name in model.auxiliary:
        if name in model.columns:
            raise MamiError(f"auxiliary: {name!r} is a column of the model. Name only further columns.")
        refusal = auxiliary_refusal(table[name])
        if refusal:
            raise MamiError(f"auxiliary: {name!r} {refusal}")


def _events(outcome: Floats) -> Floats | None:
    """The outcome as 0 and 1, if it takes two values and is complete."""
    if np.isnan(outcome).any() or len(np.unique(outcome)) != 2:
        return None
    return (outcome == outcome.max()).astype(np.float64)


def _with_auxiliary_terms(model: FullModel, table: Table) -> tuple[FullModel, Table]:
    """Missing outcomes are drawn given the auxiliaries too, and their products with the binary covariates.

    Returns the model, and the normal scores of the skewed auxiliaries that it uses.
    """
    added = {}
    for name in model.auxiliary:
        column = table[name]
        scores = normal_scores(column.values)
        if not column.levels and not is_incomplete(column) and scores.is_skewed:
            added[unused_name(f"({name} score)", table)] = Column(scores(column.values))
    auxiliaries = [as_variable(Name(name), table | added, "auxiliary") for name in (*model.auxiliary, *added)]
    products = [term.variables for term in model.terms]
    binary = [
        term.variables
        for term in model.terms
        if len(term.columns) == 1 and len(np.unique(observed(table[term.columns[0]]))) == 2
    ]
    products += [(*by, auxiliary) for by in [(), *binary] for auxiliary in auxiliaries]
    if not auxiliaries:
        return model, added
    return replace(model, terms=ordered_terms(products)), added


def _imputing_model(model: FullModel, outcome: Floats, keeps_groups: bool) -> FullModel:
    """A true likelihood: where the analysis only corrects its errors, the groups get a random effect if they can."""
    family = model.family_record
    if family.for_binary is not None and not model.offsets and np.isin(outcome[~np.isnan(outcome)], (0, 1)).all():
        family = family.for_binary
    model = replace(model, family=family.name, robust=False, firth=False, survey_strata=None)
    grouping = model.grouping
    if not keeps_groups or model.sampling or grouping is None or grouping.effect_name is None:
        return replace(model, group=None, frailty=False, subgroup=None, random_slopes=())
    return model
