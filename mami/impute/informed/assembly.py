"""Puts a general imputer together with what it can use of the analysis model."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Ints
from mami.design.expression import names_in
from mami.design.sample import Sample, crossed_codes
from mami.design.terms import FullModel
from mami.errors import MamiError, counted
from mami.families.links import IDENTITY, LOG
from mami.impute.amelia.imputer import AmeliaImputer
from mami.impute.amelia.scales import Logarithm, Scale
from mami.impute.columns import is_identifier, is_incomplete, missing_count, observed
from mami.impute.informed.curves import Rescaled, curved_use, scales_in, term_key
from mami.impute.informed.groups import GroupedImputer, has_repeats, is_constant_within
from mami.impute.informed.rates import RATE, RateForCount
from mami.impute.informed.recoding import LeftOut, RecodedImputer, Recoding
from mami.impute.informed.survival import HazardForTime, survival_outcome
from mami.impute.interface import Completion, Imputer
from mami.impute.mice.imputer import MiceImputer
from mami.impute.mice.screening import COLLINEAR
from mami.impute.roles import choose_roles, left_out_notes
from mami.inputs.quality import is_numbers_as_text
from mami.inputs.table import Column, Table

_LEAST_OBSERVED = 10  # values of a mostly missing column outside the model, for it to predict
_FEWEST_SETS = 10
_MOST_IN_A_SET = 10
_MOST_CATEGORIES = 50
_R_IGNORES = "imputer= takes {} from the model; R's imputers know nothing of it."


@dataclass(frozen=True, kw_only=True)
class ImputedColumns:
    """What an imputer is to work on. `analysed` are the model's; `added` are not the user's, and go unnamed."""

    table: Table
    analysed: Collection[str] = ()
    added: Collection[str] = ()


@dataclass(frozen=True, kw_only=True)
class GeneralImputer:
    """An imputer of main effects. `make` chooses its settings for some columns, given `r_compat`."""

    make: Callable[[ImputedColumns, bool], Imputer]
    draws_normals: bool

    def prepare(self, original: Table, model: FullModel | None, r_compat: bool) -> Imputer:
        if model is None:
            return self.make(ImputedColumns(table=original), r_compat)
        refuse_missing_groups(original, model)
        if r_compat:
            imputer = self.make(ImputedColumns(table=original, analysed=model.columns), r_compat)
            return RecodedImputer(self._matching(imputer, original, model), [], notes=_ignored_notes(original, model))
        return self._informed(original, model)

    def _informed(self, original: Table, model: FullModel) -> Imputer:
        sparse = [name for name in original if name not in model.columns and _is_sparse(original[name])]
        recodings: list[Recoding] = []
        used = []
        added: list[str] = []
        if sparse:
            recodings.append(LeftOut(sparse))
        survival = survival_outcome(model)
        if survival and HazardForTime.suits(survival, original):
            hazard = HazardForTime(model, survival, original)
            recodings.append(hazard)
            added = hazard.added
            used.append("the cumulative hazard")
        known: frozenset[str] = frozenset()
        notes = left_out_notes({f"They have under {_LEAST_OBSERVED} observed values.": sparse})
        if RateForCount.suits(model, original):
            rate = RateForCount(model, original)
            recodings.append(rate)
            added = rate.added
            notes += tuple(rate.notes(original))
            known = frozenset([RATE])
            used.append("the rate")
        summed = added if survival and Sample(model, original).has_several_rows_a_person else []
        table = original
        for recoding in recodings:
            table = recoding.apply(table)
        scales = _count_scales(model, table) | scales_in(model, table, any_use=self.draws_normals)
        if scales:
            recodings.append(Rescaled(scales))
            table = recodings[-1].apply(table)
            used.append("logarithms or roots")
        by = _grouping_columns(model, original)
        if by:
            used.append("the groups")
        columns = ImputedColumns(table=table, analysed=[*model.columns, *added], added=added)
        imputer = self._grouped(columns, model, by, summed)
        differences = []
        if used:
            differences.append(_R_IGNORES.format(" and ".join(used)))
        return RecodedImputer(
            self._matching(imputer, table, model),
            recodings,
            notes=notes,
            r_differences=differences,
            known_terms=known | _terms_on_scales(model, scales),
        )

    def _grouped(self, columns: ImputedColumns, model: FullModel, by: list[str], summed: list[str]) -> Imputer:
        if not by:
            return self.make(columns, False)

        def make(table: Table, added: Collection[str]) -> Imputer:
            return self.make(
                ImputedColumns(table=table, analysed=columns.analysed, added=[*columns.added, *added]), False
            )

        labels = [model.group, model.subgroup, *_matched_sets(model, columns.table)]
        hidden = [name for name in labels if name is not None and name not in model.predictors]
        if has_repeats(columns.table, by):
            return GroupedImputer(columns.table, by, list(columns.analysed), hidden, summed, make)
        left_out = LeftOut(hidden)
        return RecodedImputer(make(left_out.apply(columns.table), ()), [left_out])

    def _matching(self, imputer: Imputer, table: Table, model: FullModel) -> Imputer:
        if not self.draws_normals:
            return imputer
        return with_matched_counts(imputer, table, model)


def _grouping_columns(model: FullModel, table: Table) -> list[str]:
    """Those whose values a group's rows share. A survey numbers its units anew in each stratum.

    Of nested groups the inner ones serve, unless a column that belongs to the outer ones is to be imputed.
    """
    if model.group is None:
        return _matched_sets(model, table)
    if model.subgroup is not None:
        codes = crossed_codes([table[model.group].values])
        incomplete = [table[name] for name in model.columns if is_incomplete(table[name])]
        if not any(is_constant_within(column, codes) for column in incomplete):
            return [model.group, model.subgroup]
    if model.survey_strata is None or is_incomplete(table[model.survey_strata]):
        return [model.group]
    return [model.survey_strata, model.group]


def _matched_sets(model: FullModel, table: Table) -> list[str]:
    """The columns of many small strata. A coefficient for each would overfit, at a cost that grows with their cube."""
    if not model.strata or any(name not in table or is_incomplete(table[name]) for name in model.strata):
        return []
    sizes = np.bincount(crossed_codes([table[name].values for name in model.strata]))
    if sizes.size < _FEWEST_SETS or (np.median(sizes) > _MOST_IN_A_SET and sizes.size <= _MOST_CATEGORIES):
        return []
    return list(model.strata)


def refuse_missing_groups(original: Table, model: FullModel) -> None:
    for name in (model.group, model.subgroup):
        if name is not None and is_incomplete(original[name]):
            raise MamiError(
                f"The group, {name!r}, is missing in {counted(missing_count(original[name]), 'row')}, and an "
                "identifier cannot be imputed. Fill it in, give those rows groups of their own, or drop them."
            )


class MatchingImputer(Imputer):
    """A normal draw is no count. This redraws the columns in `names` by predictive mean matching, after `inner`."""

    def __init__(self, inner: Imputer, original: Table, names: Sequence[str], predictors: Sequence[str]) -> None:
        self._inner = inner
        self._names = names
        self.model = inner.model._replace(methods={**inner.model.methods, **dict.fromkeys(names, "pmm")})
        methods = dict.fromkeys(original, "") | dict.fromkeys(names, "pmm")
        settings = {"method": methods, "predictorMatrix": dict.fromkeys(original, predictors), "maxit": 1}
        self._matcher = MiceImputer(original, settings)

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        completion = self._inner.run(table, rows, m, rng, diagnose)
        again = {name: table[name] for name in self._names if is_incomplete(table[name])}
        tables = [self._matcher(completed | again, rows, 1, rng)[0] for completed in completion.tables]
        return replace(completion, tables=tables)


def with_matched_counts(imputer: Imputer, table: Table, model: FullModel) -> Imputer:
    """For an imputer that would put fractions or negative numbers into counts, times or positive amounts."""
    if model.family_record.outcome.kind == "continuous" and model.family_record.link is IDENTITY:
        return imputer
    names = names_in(*model.outcomes)
    left_out = [*choose_roles(table, model.columns).idvars, model.group, model.subgroup, *_matched_sets(model, table)]
    usable = [name for name in table if name not in left_out]
    numbers = [name for name in usable if name in names and _takes_many_numbers(table[name])]
    matched = [name for name in numbers if is_incomplete(table[name])]
    if not matched:
        return imputer
    return MatchingImputer(imputer, table, matched, usable)


def _count_scales(model: FullModel, table: Table) -> dict[str, Scale]:
    """Where the outcome's mean is log-linear, the donors for a missing one are found on that scale."""
    kind = model.family_record.outcome.kind
    if kind == "continuous" and model.family_record.link is LOG:
        amounts = [name for name in names_in(*model.outcomes) if (observed(table[name]) > 0).all()]
        return dict.fromkeys(amounts, Logarithm(shift=0.0, excess=0.0))
    if kind != "count":
        return {}
    incomplete = [name for name in names_in(*model.outcomes) if name in table and is_incomplete(table[name])]
    counts = [name for name in incomplete if _takes_many_numbers(table[name]) and observed(table[name]).min() >= 0]
    return dict.fromkeys(counts, Logarithm(shift=1.0, excess=0.0))


def _takes_many_numbers(column: Column) -> bool:
    return not column.levels and len(set(observed(column))) > 2


def _is_sparse(column: Column) -> bool:
    return 0 < observed(column).size < min(_LEAST_OBSERVED, column.values.size / 2)


def _terms_on_scales(model: FullModel, scales: Collection[str]) -> frozenset[str]:
    uses = {term: curved_use(term.variables[0]) for term in model.terms if len(term.variables) == 1}
    return frozenset(term_key(term) for term, use in uses.items() if use is not None and use.name in scales)


def _ignored_notes(original: Table, model: FullModel) -> list[str]:
    ignored = []
    if survival_outcome(model):
        ignored.append("takes the survival time as it is, which weakens effects")
    if model.group is not None:
        ignored.append(f"ignores the groups of {model.group!r}")
    if not ignored:
        return []
    return [f"With r_compat=True the imputer {' and '.join(ignored)}, as R's would."]


def _is_category_as_text(column: Column) -> bool:
    return column.kind == "text" and not (is_identifier(column) or is_numbers_as_text(column))


def _make_mice(columns: ImputedColumns, r_compat: bool) -> Imputer:
    # R leaves text out, but the model reads it as categories.
    text = [name for name, column in columns.table.items() if _is_category_as_text(column)]
    categories = {name: Column(columns.table[name].values, "category", columns.table[name].levels) for name in text}
    return MiceImputer(columns.table | categories, {"r_compat": r_compat}, unnamed=columns.added)


def _make_amelia(columns: ImputedColumns, r_compat: bool) -> Imputer:
    roles = choose_roles(columns.table, [*columns.analysed, *columns.added])
    settings = {"idvars": roles.idvars, "noms": roles.noms, "ords": roles.ords, "r_compat": r_compat}
    imputer = AmeliaImputer(columns.table, settings)
    # There is no idvars to put them in by hand, and being complete they have nothing to lose.
    redundant = [name for name in imputer.collinear if not is_incomplete(columns.table[name])]
    if redundant:
        settings |= {
            "idvars": roles.idvars + redundant,
            "noms": [name for name in roles.noms if name not in redundant],
            "ords": [name for name in roles.ords if name not in redundant],
        }
        imputer = AmeliaImputer(columns.table, settings)
    named = [name for name in redundant if name not in columns.added]
    return RecodedImputer(imputer, [], notes=(*roles.notes, *left_out_notes({COLLINEAR: named})))


MICE = GeneralImputer(make=_make_mice, draws_normals=False)
AMELIA = GeneralImputer(make=_make_amelia, draws_normals=True)
