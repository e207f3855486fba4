"""Who is analysed: the rows that count, the people behind them, their weights and their clusters.

A row is not always a person. Start-stop rows of one `id` are one person, unless they overlap in time, and a row of
events out of trials is as many people as it has trials. Frequency weights have been expanded to rows before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import codes_by_appearance
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.design.transform.factors import as_factor, level_labels, look_up
from mami.errors import MamiError, listing
from mami.families.cox.risk_sets import time_tolerance
from mami.inputs.table import Table, row_count, take_rows

# How many units a survey sampled in each stratum, by the stratum's label.
SampledUnits = dict[str, int]
_ONE_STRATUM = ""


@dataclass(frozen=True, eq=False)
class Sample:
    """The people in a table: the analysed data, a resample, new data, or data that are still incomplete.

    Arrays "by row" run over `rows`, as a design's do. Arrays "by person" run over `first_rows`.
    """

    model: FullModel
    table: Table

    @cached_property
    def rows(self) -> Ints:
        """The positions in the table of the rows that count."""
        return np.flatnonzero(has_weight(self.model, self.table))

    @cached_property
    def counted(self) -> Table:
        """The table with only those rows."""
        if len(self.rows) == row_count(self.table):
            return self.table
        return take_rows(self.table, self.rows)

    @cached_property
    def clusters(self) -> Ints | None:
        """By row, the code of its `id`, which is nested in the survey's strata."""
        return groups_of(self.model, self.counted)

    @cached_property
    def person(self) -> Ints:
        """By row, the code of its person."""
        if self._in_time_order is None or self.clusters is None:
            return np.arange(len(self.rows))
        return self.clusters

    @property
    def has_several_rows_a_person(self) -> bool:
        return len(self.first_rows) < len(self.rows)

    @property
    def has_unlinked_periods(self) -> bool:
        """Whether these are start-stop rows that no `id` ties to people, so that each passes for a person."""
        return self.model.outcome_in_role("start") is not None and self._in_time_order is None

    @cached_property
    def previous(self) -> Ints:
        """By row, the position among `rows` of the same person's row before it; -1 for a person's first."""
        previous = np.full(len(self.rows), -1)
        order = self._in_time_order
        if order is not None:
            follows = self.person[order[1:]] == self.person[order[:-1]]
            previous[order[1:][follows]] = order[:-1][follows]
        return previous

    @cached_property
    def first_rows(self) -> Ints:
        """By person, the position in the table of the row that describes that person: the earliest."""
        firsts = np.flatnonzero(self.previous < 0)
        return self.rows[firsts[np.argsort(self.person[firsts])]]

    @cached_property
    def people(self) -> Table:
        """The table of those rows."""
        return take_rows(self.table, self.first_rows)

    @cached_property
    def frequencies(self) -> Floats:
        """By person, how many people that is: 1, or the row's trials."""
        return _trials(self.model, self.people)

    @cached_property
    def weights(self) -> Floats:
        """By person, the weight in a mean over the population: trials and sampling weights, but not `aweights`."""
        if self.model.weights is None or not self.model.sampling:
            return self.frequencies
        return self.frequencies * self.people[self.model.weights].values

    @property
    def size(self) -> int:
        """How many people there are."""
        return int(np.nansum(self.frequencies))

    def is_constant_within(self, name: str, codes: Ints) -> bool:
        """Whether the column's observed values agree among the rows that share a code of `person` or `clusters`."""
        values = self.counted[name].values
        observed = ~np.isnan(values)
        one_of_each = np.zeros(codes.max() + 1)
        one_of_each[codes[observed]] = values[observed]
        return bool((one_of_each[codes[observed]] == values[observed]).all())

    @cached_property
    def _in_time_order(self) -> Ints | None:
        """The rows by `id` and start. None unless they are start-stop rows of which no two of an `id` overlap."""
        entry = self.model.outcome_in_role("start")
        end = self.model.outcome_in_role("time")
        if entry is None or end is None or self.clusters is None:
            return None
        evaluator = Evaluator(self.counted, {})
        start = evaluator.numbers(entry)
        stop = evaluator.numbers(end)
        order = np.lexsort([start, self.clusters])
        same_id = self.clusters[order[1:]] == self.clusters[order[:-1]]
        too_early = start[order[1:]] < stop[order[:-1]] - time_tolerance(np.nan_to_num(stop))
        if (same_id & too_early).any():
            return None
        return order


def has_weight(model: FullModel, table: Table) -> Flags:
    """Flags the rows that have neither a weight of 0 nor 0 trials."""
    flags = _trials(model, table) != 0
    if model.weights is not None and model.weights in table:
        flags &= table[model.weights].values != 0
    return flags


def _trials(model: FullModel, table: Table) -> Floats:
    if not model.has_trials:
        return np.ones(row_count(table))
    evaluator = Evaluator(table, {})
    return np.abs([evaluator.numbers(outcome) for outcome in model.outcomes]).sum(axis=0)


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


def subgroups_of(model: FullModel, table: Table) -> Ints | None:
    """One label in two groups is two subgroups."""
    if model.group is None or model.subgroup is None:
        return None
    return codes_by_appearance(crossed_codes([table[model.group].values, table[model.subgroup].values]))


def sampled_rows(model: FullModel, everyone: Table) -> Flags:
    """Flags the rows whose units enter a survey's variance, whether or not they are analysed."""
    flags = np.ones(row_count(everyone), dtype=bool)
    for name in (model.group, model.survey_strata):
        if name is not None:
            flags &= ~np.isnan(everyone[name].values)
    if model.weights is not None and not model.sampling:
        flags &= everyone[model.weights].values != 0
    return flags


def count_sampled_units(model: FullModel, everyone: Table) -> SampledUnits:
    """The units of each stratum, those without an analysed row included, as in a domain analysis."""
    table = take_rows(everyone, sampled_rows(model, everyone))
    units = groups_of(model, table)
    if units is not None:
        table = take_rows(table, np.unique(units, return_index=True)[1])
    if model.survey_strata is None:
        return {_ONE_STRATUM: row_count(table)}
    strata = as_factor(table[model.survey_strata])
    counts = np.bincount(strata.values.astype(np.int64), minlength=len(strata.levels))
    return dict(zip(level_labels(strata), counts.tolist(), strict=True))


def units_in_own_stratum(model: FullModel, table: Table, sampled: SampledUnits) -> Ints:
    """For each row, how many units were sampled in its stratum; 0 if that is unknown."""
    if model.survey_strata is None:
        return np.full(row_count(table), sampled.get(_ONE_STRATUM, 0))
    strata = as_factor(table[model.survey_strata])
    counts = look_up(strata, [sampled.get(label, 0) for label in level_labels(strata)])
    return np.nan_to_num(counts).astype(np.int64)


def refuse_lone_units(model: FullModel, table: Table, sampled: SampledUnits) -> None:
    """The variance within a survey's stratum needs two units. One without an analysed row counts."""
    if model.survey_strata is None:
        return
    strata = as_factor(Sample(model, table).counted[model.survey_strata])
    analysed = [level_labels(strata)[int(code)] for code in np.unique(strata.values[~np.isnan(strata.values)])]
    lone = [label for label in analysed if sampled.get(label) == 1]
    if lone:
        raise MamiError(
            f"survey_strata: {model.survey_strata!r} has only one unit in the stratum {listing(lone, 5)}, which gives "
            "no variance. Merge it with a similar stratum."
        )
