"""How the rows belong together: not at all, in groups, or as the periods of one person's follow-up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import names_in
from mami.design.sample import Sample
from mami.design.transform import Evaluator
from mami.impute.columns import is_incomplete

_CHANCE = 1e-3  # that events fall in last rows only by chance


@dataclass(frozen=True, eq=False)
class RowGroups:
    """`groups` are codes from 0, one a row if nothing ties rows together.

    With `time`, a group is a person whose rows follow one another in that order, and end with the outcome.
    """

    groups: Ints
    time: Floats | None = None

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.groups)

    @property
    def are_grouped(self) -> bool:
        return len(self.sizes) < len(self.groups)

    @property
    def are_followed(self) -> bool:
        return self.are_grouped and self.time is not None

    @property
    def share_rows(self) -> bool:
        """Whether a group's other rows may predict a row. Sums over a person's rows would tell how long they lived."""
        return self.are_grouped and self.time is None

    @cached_property
    def order(self) -> Ints:
        """The rows by group, and within it by time."""
        if self.time is None:
            return np.argsort(self.groups, kind="stable")
        return np.lexsort([self.time, self.groups])

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def first_rows(self) -> Ints:
        return self.order[self._starts]

    @cached_property
    def steps(self) -> tuple[Ints, Ints]:
        """Every row that is not its group's first, after the row before it: (earlier, later)."""
        later = np.delete(np.arange(len(self.groups)), self._starts)
        return self.order[later - 1], self.order[later]

    def totals(self, values: Floats) -> Floats:
        """The sums over each group's rows, in the last axis."""
        return np.add.reduceat(values.take(self.order, axis=-1), self._starts, axis=-1)

    def summarised(self, outcomes: Floats) -> Floats:
        """A group's outcomes: a person's periods add up, and a cluster's rows are averaged."""
        if self.time is None:
            return self.totals(outcomes) / self.sizes
        return self.totals(outcomes)

    def carried(self, values: Floats) -> Floats:
        """A group's observed value in all of its rows."""
        return np.fmax.reduceat(values[self.order], self._starts)[self.groups]

    def vary_within(self, values: Floats) -> bool:
        """Whether two observed values of some group differ."""
        by_group = values[self.order]
        return bool((np.fmax.reduceat(by_group, self._starts) > np.fmin.reduceat(by_group, self._starts)).any())


def entry_times(sample: Sample, events: Floats | None) -> tuple[Floats | None, bool]:
    """When each row's time at risk starts, if that differs, and whether the rows of an `id` are one person's periods.

    `events` is the outcome if it is 0 or 1 in every row. Rows are person-periods, which are counted from 0, if the
    events fall only in an `id`'s last row: in the order of the data, or of a covariate.
    """
    start = sample.model.outcome_in_role("start")
    if start is not None:
        return Evaluator(sample.table, {}).numbers(start), sample.has_several_rows_a_person
    if events is None or sample.clusters is None or len(sample.rows) < len(events):
        return None, False
    for time in _possible_orders(sample):
        units = RowGroups(sample.clusters, time)
        earlier, later = units.steps
        is_chance = np.log(units.sizes) @ units.totals(events) < -np.log(_CHANCE)
        if not events[earlier].any() and not is_chance and (time[later] > time[earlier]).all():
            periods = np.empty(len(events))
            periods[units.order] = np.arange(len(events)) - np.repeat(np.cumsum(units.sizes) - units.sizes, units.sizes)
            return periods, True
    return None, False


def _possible_orders(sample: Sample) -> Iterator[Floats]:
    yield np.arange(len(sample.rows), dtype=np.float64)
    for name in names_in(*sample.model.variables):
        if not is_incomplete(sample.table[name]):
            yield sample.table[name].values
