"""Who was analysed: the people and events behind each coefficient, and the distribution of each column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.columns import indicators
from mami.design.expression import Expression, deparse, names_in
from mami.design.sample import Sample
from mami.design.transform import Evaluator
from mami.inputs.table import Table, take_rows
from mami.results.fitted import FittedAnalysis

MOST_LEVELS = 20  # a column with more, such as one of matched sets, holds labels and is not described
_QUARTILES = np.array([0.5, 0.25, 0.75])


class LevelCounts:
    """Counts people and, if the family has them, events, as means over the imputations. Weights do not count.

    A person whose level changes during follow-up counts in each of those levels.
    """

    def __init__(self, fitted: FittedAnalysis) -> None:
        self._fitted = fitted
        self._designs = fitted.designs()
        self._samples = [Sample(fitted.coding.model, table) for table in fitted.tables]

    def in_rows(self, rows: Sequence[Flags], period: tuple[float, float] | None = None) -> Floats:
        """Count the people and events in some rows.

        `rows` flags some of the analysed rows of each imputation. A `period` (after, until] cuts follow-up.
        """
        counts = []
        for sample, design, own in zip(self._samples, self._designs, rows, strict=True):
            at_risk = ending = own
            if period is not None:
                start, stop = (_times(sample, role) for role in ("start", "time"))
                at_risk = own & (start < period[1]) & (stop > period[0])
                ending = at_risk & (stop <= period[1])
            size = sample.frequencies[np.unique(sample.person[at_risk])].sum()
            events = self._fitted.events_in(design.take(ending))
            counts.append([size] if events is None else [size, events])
        return np.mean(counts, axis=0)

    def in_cell(
        self, variables: Sequence[Expression] = (), cell: Sequence[int] = (), period: tuple[float, float] | None = None
    ) -> Floats:
        """Count the people and events behind one coefficient.

        Where each factor has its level in `cell` and each variable of 0 and 1 is 1. By default, everywhere.
        """
        coding = self._fitted.coding
        rows = np.ones((len(self._designs), self._designs[0].n), dtype=bool)
        for variable, level in zip(variables, cell, strict=True):
            text = deparse(variable)
            columns = [Evaluator(sample.counted, dict(coding.learned)).column(variable) for sample in self._samples]
            if text in coding.levels:
                values = np.array([indicators(text, one, coding.levels[text], False, False)[level] for one in columns])
            else:
                values = np.array([np.atleast_2d(one.values)[level] for one in columns])
            if text in coding.levels or (np.isin(values, (0, 1)).all() and values.any()):
                rows &= values == 1
        return self.in_rows(list(rows), period)


def _times(sample: Sample, role: str) -> Floats:
    """Follow-up without a start has always begun."""
    outcome = sample.model.outcome_in_role(role)
    if outcome is None:
        return np.full(len(sample.rows), -np.inf)
    return Evaluator(sample.counted, {}).numbers(outcome)


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """One column's distribution among some people.

    Attributes
    ----------
    n, missing
        How many have a value, and how many lack one. These and `counts` are unweighted; all else is weighted.
    quartiles
        The median, and the lower and the upper quartile.
    counts, shares
        Of each level, for a category.
    """

    n: float
    missing: float
    mean: float
    variance: float
    skewness: float
    quartiles: Floats
    counts: Floats
    shares: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class People:
    """Rows to describe, each of which stands for `frequencies` people and weighs `weights`.

    Attributes
    ----------
    tables
        One for each imputation.
    missing
        For each column, flags for the rows in which it was missing.
    groups
        A column that is constant within these is counted once for each.
    """

    tables: list[Table]
    missing: dict[str, Flags]
    frequencies: Floats
    weights: Floats
    groups: Ints | None = None

    @property
    def complete(self) -> Flags:
        return ~np.any(list(self.missing.values()), axis=0)

    def count(self, members: Flags) -> float:
        """How many people these rows are; the mean, if `members` has a row of flags for each imputation."""
        return float(np.mean(members @ self.frequencies))

    def values(self, name: str) -> Floats:
        """A column's values in each imputation: (imputations, rows)."""
        return np.array([table[name].values for table in self.tables])

    def distinct(self, name: str) -> Floats:
        values = np.unique(self.values(name))
        return values[~np.isnan(values)]

    def is_by_group(self, name: str) -> bool:
        if self.groups is None:
            return False
        values = np.where(self.missing[name], np.nan, self.tables[0][name].values)
        lowest = np.full(self.groups.max() + 1, np.inf)
        np.fmin.at(lowest, self.groups, values)
        return not (values > lowest[self.groups]).any()

    def summary(self, name: str, members: Flags, levels: Sequence[float] = (), imputed: bool = False) -> Summary:
        """Summarise one column: its counts, and its weighted mean, variance, quartiles and shares.

        Of the rows that `members` flags, in all imputations or in each. Counts are means over the imputations.

        Only observed values enter, unless `imputed`.
        """
        values = self.values(name)
        missing = self.missing[name]
        if not imputed:
            values = np.where(missing, np.nan, values)
        values, members = np.broadcast_arrays(values, members)
        if np.array_equal(values[1:], values[:-1], equal_nan=True) and (members == members[0]).all():
            values = values[:1]
            members = members[:1]
        frequencies = self.frequencies
        weights = self.weights
        if self.groups is not None and self.is_by_group(name):
            members = np.array([_one_of_each(self.groups, own, missing) for own in members])
            weights = weights / frequencies
            frequencies = np.ones(len(weights))
        unknown = float(np.mean((members & missing) @ frequencies))
        rows = members & ~np.isnan(values)
        position = np.nonzero(rows)[1]
        return _summary(values[rows], frequencies[position], weights[position], levels, len(values), unknown)


def _one_of_each(groups: Ints, members: Flags, missing: Flags) -> Flags:
    """Flags one of the members in each group: one with a value, if there is any."""
    rows = np.flatnonzero(members)
    rows = rows[np.argsort(missing[rows], kind="stable")]
    return np.isin(np.arange(len(groups)), rows[np.unique(groups[rows], return_index=True)[1]])


def _summary(
    values: Floats, frequencies: Floats, weights: Floats, levels: Sequence[float], copies: int, missing: float
) -> Summary:
    """`values` stacks `copies` imputations. With shares s of the weight, the variance is n/(n-1) sum s (x - mean)^2."""
    n = frequencies.sum() / copies
    in_level = values == np.reshape(levels, (-1, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = weights / weights.sum()
        mean = values @ weights / weights.sum()
        spread = (values - mean) ** 2 @ shares
        return Summary(
            n=n,
            missing=missing,
            mean=mean,
            variance=spread * n / (n - 1) if n > 1 else np.nan,
            skewness=(values - mean) ** 3 @ shares / spread**1.5,
            quartiles=_quartiles(values, shares * frequencies.sum()),
            counts=in_level @ frequencies / copies,
            shares=in_level @ weights / weights.sum(),
        )


def _quartiles(values: Floats, counts: Floats) -> Floats:
    """R's default, type 7, of the sample in which each value occurs `counts` times. Counts may be fractions."""
    if not values.size:
        return np.full(len(_QUARTILES), np.nan)
    order = np.argsort(values)
    reached = np.cumsum(counts[order]).round(6)
    places = 1 + (reached[-1] - 1) * _QUARTILES
    ranks = np.minimum([np.floor(places), np.floor(places) + 1], reached[-1])
    below, above = values[order][np.searchsorted(reached, ranks)]
    return below + places % 1 * (above - below)


def rows_of(sample: Sample, tables: Sequence[Table]) -> People:
    """Every row that counts. `sample` is of the data with their missing values, and `tables` have the same rows."""
    groups = sample.clusters
    if sample.model.is_survey or groups is None or groups.max() + 1 == len(groups):
        groups = None
    return People(
        tables=[take_rows(table, sample.rows) for table in tables],
        missing={name: np.isnan(column.values) for name, column in sample.counted.items()},
        frequencies=np.nan_to_num(sample.frequencies, nan=1.0)[sample.person],
        weights=np.nan_to_num(sample.weights, nan=1.0)[sample.person],
        groups=groups,
    )


def people_of(sample: Sample, tables: Sequence[Table]) -> People:
    """A row for each person: the first of several, but with the outcome of the last, and what is missing in any."""
    rows = rows_of(sample, tables)
    if not sample.has_several_rows_a_person:
        return rows
    first = np.searchsorted(sample.rows, sample.first_rows)
    last = np.setdiff1d(np.arange(len(sample.rows)), sample.previous)
    last = last[np.argsort(sample.person[last])]
    ends = [outcome for outcome in sample.model.outcomes if outcome != sample.model.outcome_in_role("start")]
    at_end = set(names_in(*ends)) - set(sample.model.predictors)
    return People(
        tables=[
            {name: replace(one, values=one.values[last if name in at_end else first]) for name, one in table.items()}
            for table in rows.tables
        ],
        missing={name: np.bincount(sample.person, flags) > 0 for name, flags in rows.missing.items()},
        frequencies=rows.frequencies[first],
        weights=rows.weights[first],
    )


def levels_of(people: People, name: str, coded: Sequence[str]) -> list[float]:
    """The values that occur in a factor, in a `coded` column or in one of two values; none for a measurement."""
    distinct = people.distinct(name)
    if people.tables[0][name].levels or name in coded or len(distinct) <= 2:
        return distinct.tolist()
    return []


def characteristics(sample: Sample, people: People, survey_strata: bool = False) -> list[str]:
    """The model's columns, but for dates and for those that only say how people were sampled, grouped or counted."""
    model = sample.model
    roles = {model.weights, model.group, model.subgroup, *(names_in(*model.outcomes) if model.has_trials else ())}
    if model.has_matched_sets:
        roles.update(model.strata)
    if not survey_strata:
        roles.add(model.survey_strata)
    names = [name for name in people.missing if name in model.predictors or name not in roles]
    names = [name for name in names if name not in model.dates]
    return [name for name in names if len(levels_of(people, name, model.coded_columns)) <= MOST_LEVELS]
