"""Rows in groups, for an imputer that takes them as independent.

A column that is constant within groups is imputed first, once a group. Then the imputer gets further predictors: the
group means of the model's complete columns, and for each incomplete one its random intercepts, drawn anew for every
imputation.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import codes_by_appearance
from mami.design.sample import crossed_codes
from mami.impute.columns import filled, indicators, is_incomplete, observed, unused_name
from mami.impute.interface import Completion, Imputer
from mami.impute.mice.imputer import MiceImputer
from mami.impute.regressions.group_effects import draw_group_effects
from mami.impute.roles import choose_roles
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Column, Table, row_count
from mami.numerics.cholesky import find_estimable

# The repeated values that it takes to speak of groups, or to call a column constant within them.
_LEAST_REPEATS = 5
_MOST_LEVELS = 12  # a category with more gets no group means or intercepts
_TRIAL_SEED = 0
_ROUNDING = 1e-12

# From the table that the imputer will see, and the names of the columns in it that are not the user's.
ImputerMaker = Callable[[Table, Collection[str]], Imputer]


@dataclass(frozen=True)
class _Part:
    """A number, or one level of a category, that varies within groups. `label` names its group means or intercepts."""

    name: str
    level: float | None
    label: str
    is_incomplete: bool

    def values(self, table: Table) -> Floats:
        if self.level is None:
            return table[self.name].values
        return indicators(table[self.name].values, np.array([self.level]))[0]


def has_repeats(table: Table, by: Sequence[str]) -> bool:
    return row_count(table) - (_codes(table, by).max() + 1) >= _LEAST_REPEATS


def _codes(table: Table, by: Sequence[str]) -> Ints:
    codes = crossed_codes([table[name].values for name in by])
    if len(by) == 1:
        return codes
    return codes_by_appearance(codes)  # nested labels say nothing, and their order must not change the draws


class GroupedImputer(Imputer):
    """A group shares its values of the columns `by`, and `analysed` are the model's columns.

    The imputer that `make` gives does not see the `hidden` ones. A group has the sum of the `summed` ones, such as a
    person's events and hazard, and the mean of the others.
    """

    def __init__(
        self,
        original: Table,
        by: Sequence[str],
        analysed: Sequence[str],
        hidden: Collection[str],
        summed: Collection[str],
        make: ImputerMaker,
    ) -> None:
        self._by = by
        self._summed = summed
        self._hidden = hidden
        codes = _codes(original, by)
        left_out = {*by, *hidden, *choose_roles(original, analysed).idvars}
        usable = [name for name in original if name not in left_out]
        self._constant = [name for name in usable if name not in summed and is_constant_within(original[name], codes)]
        varying = [name for name in usable if name in analysed and name not in self._constant]
        varying.sort(key=lambda name: -observed(original[name]).size)
        self._parts = [part for name in varying for part in _parts_of(name, original)]

        by_group = self._by_group(original, codes)
        self._group_imputer = None
        if len(by_group) > 1 and any(is_incomplete(by_group[name]) for name in self._constant):
            self._group_imputer = MiceImputer(by_group, {})
        rng = np.random.default_rng(_TRIAL_SEED)
        trial = self._with_constants(original, codes, 1, rng)[0]
        added = self._group_predictors(trial, codes, rng)
        self._added = _independent(self._constant_predictors(trial), added)
        self._inner = make(self._as_seen(trial, added), self._added)

        variables = [name for name in self._inner.model.variables if name not in self._added]
        methods = dict(self._inner.model.methods)
        if self._group_imputer is not None:
            methods |= {name: method for name, method in self._group_imputer.model.methods.items() if name in original}
        self.model = ImputationModel((*variables, f"the groups of {' and '.join(by)}"), methods)

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        codes = _codes(table, self._by)
        runs = []
        for partial in self._with_constants(table, codes, m, rng):
            seen = self._as_seen(partial, self._group_predictors(partial, codes, rng))
            runs.append(self._inner.run(seen, rows, 1, rng, diagnose))
        return Completion(
            tables=[{name: run.tables[0].get(name, column) for name, column in table.items()} for run in runs],
            notes=tuple(dict.fromkeys(note for run in runs for note in run.notes)),
            r_differences=tuple(dict.fromkeys(line for run in runs for line in run.r_differences)),
        )

    def _as_seen(self, table: Table, added: dict[str, Floats]) -> Table:
        seen = {name: column for name, column in table.items() if name not in self._hidden}
        return seen | {label: Column(added[label]) for label in self._added}

    def _by_group(self, table: Table, codes: Ints) -> Table:
        """One row a group: its constants, and the means of its observed values."""
        by_group = {}
        for name in self._constant:
            column = table[name]
            values = np.full(codes.max() + 1, np.nan)
            values[codes[~np.isnan(column.values)]] = observed(column)
            by_group[name] = Column(values, column.kind, column.levels)
        return by_group | {part.label: Column(self._summary(part, table, codes)) for part in self._parts}

    def _summary(self, part: _Part, table: Table, codes: Ints) -> Floats:
        means = _group_means(part.values(table), codes)
        if part.name in self._summed:
            return means * np.bincount(codes)
        return means

    def _with_constants(self, table: Table, codes: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        """The table m times, with the columns that are constant within groups filled in."""
        missing = {name: np.isnan(table[name].values) for name in self._constant if is_incomplete(table[name])}
        if not missing:
            return [table] * m
        by_group = self._by_group(table, codes)
        completed = [by_group] * m
        if self._group_imputer is not None:
            completed = self._group_imputer(by_group, np.arange(row_count(by_group)), m, rng)
        return [
            table
            | {name: filled(table[name], cells, one[name].values[codes[cells]]) for name, cells in missing.items()}
            for one in completed
        ]

    def _constant_predictors(self, table: Table) -> list[Floats]:
        predictors = []
        for name in self._constant:
            if not is_incomplete(table[name]):
                predictors += [part.values(table) for part in _parts_of(name, table)]
        return predictors

    def _group_predictors(self, table: Table, codes: Ints, rng: np.random.Generator) -> dict[str, Floats]:
        """By label. Each incomplete column's intercepts are drawn given the columns that are better observed."""
        predictors = [np.ones(codes.size), *map(_standardised, self._constant_predictors(table))]
        added = {}
        for part in self._parts:
            values = part.values(table)
            if part.is_incomplete:
                draw = draw_group_effects(values, np.array(predictors), codes, rng)
                values = draw.completed
                added[part.label] = draw.effects[codes]
            else:
                added[part.label] = self._summary(part, table, codes)[codes]
            predictors += [_standardised(values), _standardised(added[part.label])]
        return added


def is_constant_within(column: Column, codes: Ints) -> bool:
    groups = codes[~np.isnan(column.values)]
    values = observed(column)
    one_each = np.zeros(codes.max() + 1)
    one_each[groups] = values
    return groups.size - np.unique(groups).size >= _LEAST_REPEATS and np.array_equal(one_each[groups], values)


def _parts_of(name: str, table: Table) -> list[_Part]:
    column = table[name]
    levels: list[float | None] = [None]
    if column.is_factor:
        levels = np.unique(observed(column))[1:].tolist()
    if len(levels) >= _MOST_LEVELS:
        return []
    return [
        _Part(
            name=name,
            level=level,
            label=unused_name(f"{name} by group ({place + 1})", table),
            is_incomplete=is_incomplete(column),
        )
        for place, level in enumerate(levels)
    ]


def _group_means(values: Floats, codes: Ints) -> Floats:
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(codes, np.where(seen, values, 0.0)) / np.bincount(codes, seen)


def _standardised(values: Floats) -> Floats:
    """All zeros if the values differ by rounding only."""
    centred = values - values.mean()
    sd = centred.std()
    if sd <= _ROUNDING * np.abs(values).max():
        return np.zeros(values.size)
    return centred / sd


def _independent(given: list[Floats], added: dict[str, Floats]) -> list[str]:
    """The added columns that are no combination of the given and earlier ones, as many are with few groups."""
    if not added:
        return []
    columns = np.array([_standardised(values) for values in (*given, *added.values())])
    size = len(columns)
    kept = np.zeros(size, dtype=bool)
    gram = columns @ columns.T / columns.shape[1]
    find_estimable(gram, np.ones(size, dtype=bool), size, kept, np.empty(size, np.int64), np.empty((size, size)))
    return [label for label, is_kept in zip(added, kept[len(given) :], strict=True) if is_kept]
