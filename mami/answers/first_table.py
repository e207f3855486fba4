"""A paper's first table: each column overall and by group, with standardised differences."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mami.answers.description import (
    MOST_LEVELS,
    LevelCounts,
    People,
    Summary,
    characteristics,
    levels_of,
    people_of,
)
from mami.answers.missing import missing_cells
from mami.answers.predictor import value_label
from mami.answers.subgroups import with_columns_of
from mami.arrays import Flags, Floats
from mami.bootstrap.origin import Origin
from mami.checks import as_list, column_name, column_names
from mami.design.coding import Coding
from mami.design.columns import check_weights
from mami.design.condition import rows_where
from mami.design.expression import Name, deparse, is_call, names_in, parse
from mami.design.matrix import codes_by_appearance
from mami.design.sample import Sample
from mami.design.terms import checked_expression, line_of
from mami.design.transform import Basis, Evaluator
from mami.errors import MamiError, listing
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Table, frame_names, row_count, take_rows, to_table, to_tables
from mami.results.fitted import FittedAnalysis

_MOST_GROUPS = 12
_MOST_CODES = 5  # a column of no more whole numbers than this is taken for a category, if they recur
_SKEWED = 1.0  # beyond this skewness, a median describes a column better than a mean
_NO_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True, kw_only=True)
class DescribeOptions:
    """The arguments of `describe()` that choose what is described, unchecked."""

    by: object = None
    columns: object = None
    median: object = None
    categorical: object = None
    imputed: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Characteristic:
    """One column, with a summary of everyone and then of each group. `levels` is empty for a measurement."""

    name: str
    levels: list[str]
    summaries: list[Summary]
    by_median: bool
    by_group: bool
    is_imputed: bool
    difference: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstTable:
    """The numbers of a first table.

    Attributes
    ----------
    groups
        The levels of `by`.
    sizes, events
        Of everyone, and then of each group.
    imputations
        How many the summaries are pooled over; 0 if they are of observed values.
    skipped
        The columns that hold labels, dates or nothing.
    missing_is_inferred
        The data before imputation are unknown, so that values count as missing where the imputations differ.
    design
        What the footnotes say of the rows: `where`, `left_out`, `id`, `sweights` and `fweights`, where they apply.
    """

    characteristics: list[Characteristic]
    by: str | None
    groups: list[str]
    by_is_imputed: bool
    sizes: list[float]
    imputations: int
    skipped: list[str]
    missing_is_inferred: bool = False
    events: list[float] | None = None
    design: dict[str, object] = field(default_factory=dict)


def standardised_difference(one: Summary, other: Summary) -> float:
    """The distance between two groups in pooled standard deviations: |m1 - m2| / sqrt((v1 + v2) / 2) (Austin 2009).

    For a category it is sqrt(d' S^-1 d), with d the differences of the levels' shares p, and S the mean of the two
    multinomial covariances diag(p) - p p' (Yang and Dalton 2012).
    """
    gap = np.array([one.mean - other.mean])
    spread = np.array([[one.variance + other.variance]]) / 2
    if one.shares.size:
        gap = one.shares - other.shares
        spread = sum(np.diag(shares) - np.outer(shares, shares) for shares in (one.shares, other.shares)) / 2
    if not (np.isfinite(gap).all() and np.isfinite(spread).all()):
        return np.nan
    solved = np.linalg.pinv(spread, _NO_ROUNDING_ERROR, hermitian=True) @ gap
    if np.abs(spread @ solved - gap).max() > _NO_ROUNDING_ERROR * max(np.abs(gap).max(), 1.0):
        return np.inf  # the groups have no value in common
    return float(np.sqrt(max(gap @ solved, 0.0)))


def of_analysis(fitted: FittedAnalysis, options: DescribeOptions, origin: Origin | None = None) -> FirstTable:
    """The people who were analysed, by the model's columns. An outcome of several columns shows as its events.

    `by` and `columns` may name other columns of the data, if the result still has its `origin`.
    """
    model = fitted.coding.model
    cells = missing_cells(fitted)
    incomplete = fitted.tables[0]
    if cells is not None and fitted.setup.missing_data != "CC":
        incomplete = cells.table
    asked = [one for one in (*as_list(options.by), *as_list(options.columns)) if isinstance(one, str)]
    fitted = with_columns_of(asked, fitted, origin)
    further = _further_columns(fitted, origin)
    incomplete = incomplete | further
    incomplete |= _from_dates(fitted.coding, incomplete)
    sample = Sample(model, incomplete)
    tables = [table | _from_dates(fitted.coding, table) for table in fitted.tables]
    at_entry = {name: np.isnan(column.values) for name, column in sample.people.items()}
    people = replace(people_of(sample, tables), missing=at_entry)
    usual = [name for name in characteristics(sample, people) if name not in further]
    roles = [] if model.form is None else model.form.roles
    if len(roles) > 1:
        usual = [name for name in usual if name in model.predictors or name not in names_in(*model.outcomes)]
    by, members = _groups(options.by, people)
    table = _first_table(people, by, members, usual, model.coded_columns, options)
    counts = LevelCounts(fitted)
    events = None
    if len(roles) > 1 and fitted.setup.events is not None:
        shape = (len(fitted.tables), len(people.weights))
        by_row = [np.broadcast_to(own, shape)[:, sample.person] for own in (np.array(True), *members.values())]
        events = [float(counts.in_rows(list(rows))[1]) for rows in by_row]
    inferred = cells is not None and not cells.exact
    return replace(table, missing_is_inferred=inferred, events=events, design={**fitted.setup, "id": model.group})


def _from_dates(coding: Coding, table: Table) -> Table:
    """What the model's terms compute from dates, such as an age, by its text. A spline is described by its line."""
    evaluator = Evaluator(table, dict(coding.learned), lenient=True)
    found = {}
    for variable in coding.model.variables:
        variable = line_of(variable) or variable
        if set(names_in(variable)) & set(coding.model.dates) and not isinstance(variable, Name):
            column = evaluator.column(variable)
            if not isinstance(column, Basis):
                found[deparse(variable.operands[0] if is_call(variable, "I") else variable, quoted=False)] = column
    return found


def _further_columns(fitted: FittedAnalysis, origin: Origin | None) -> Table:
    """Those outside the model, as they were before imputation."""
    further = {name: column for name, column in fitted.tables[0].items() if name not in fitted.coding.model.columns}
    before = None if origin is None else origin.source.original
    original = None
    if further and before is not None:
        original = to_table(before.iloc[:, [name in further for name in frame_names(before)]])
    return {
        name: replace(column, values=np.where(_was_missing(name, fitted.tables, original), np.nan, column.values))
        for name, column in further.items()
    }


def of_data(
    source: ImputedData, options: DescribeOptions, *, id: object, sweights: object, fweights: object, where: object
) -> FirstTable:
    """Describe any data or their imputations.

    Any data, or their imputations. A value is missing if it is in the original, or if the imputations differ.
    """
    tables = to_tables(source.imputations)
    names = list(tables[0])
    original = None if source.original is None else to_table(source.original)
    given = {"id": id, "sweights": sweights, "fweights": fweights}
    roles = {role: column_name(role, value, names) for role, value in given.items() if value is not None}
    inside = np.ones(row_count(tables[0]), dtype=bool)
    if where is not None:
        inside = rows_where(where, tables, original)
    first = take_rows(tables[0], inside)
    frequencies = _weights("fweights", roles, first)
    if (frequencies % 1).any():
        raise MamiError(f"fweights count people, but {roles['fweights']!r} holds fractions. Pass it as sweights=.")
    weights = frequencies * _weights("sweights", roles, first)
    kept = weights > 0
    rows = np.flatnonzero(inside)[kept]
    groups = None
    if "id" in roles:
        groups = first[roles["id"]].values[kept]
        if np.isnan(groups).any():
            raise MamiError(f"id: {roles['id']!r} is missing in some rows. Fill it in, or drop those rows.")
    people = People(
        tables=[take_rows(table, rows) for table in tables],
        missing={name: _was_missing(name, tables, original)[rows] for name in names},
        frequencies=frequencies[kept],
        weights=weights[kept],
        groups=None if groups is None else codes_by_appearance(groups),
    )
    usual = [name for name in names if name not in roles.values()]
    left_out = {"where": int((~inside).sum()), "weight": int((~kept).sum())}
    design = {**roles, "where": where, "left_out": {reason: count for reason, count in left_out.items() if count}}
    table = _first_table(people, *_groups(options.by, people), usual, (), options)
    return replace(table, missing_is_inferred=original is None and len(tables) > 1, design=design)


def _weights(argument: str, roles: dict[str, str], table: Table) -> Floats:
    if argument not in roles:
        return np.ones(row_count(table))
    return check_weights(argument, roles[argument], table[roles[argument]])


def _was_missing(name: str, tables: Sequence[Table], original: Table | None) -> Flags:
    if original and name in original and row_count(original) == row_count(tables[0]):
        return np.isnan(original[name].values)
    values = np.array([table[name].values for table in tables])
    return np.asarray((values != values[0]).any(axis=0))


def _groups(by: object, people: People) -> tuple[str | None, dict[str, Flags]]:
    """The text of `by`, and for each of its levels the members in each imputation."""
    if by is None:
        return None, {}
    if not isinstance(by, str):
        raise MamiError(f"by must be one column or expression, such as 'arm' or 'interaction(arm, sex)', not {by!r}.")
    first = people.tables[0]
    expression = Name(by) if by in first else checked_expression(parse(by, "by"), first, "by")
    stacked = {name: replace(first[name], values=people.values(name).ravel()) for name in names_in(expression)}
    if not stacked:
        raise MamiError(f"by={by!r} names no column of the data.")
    column = Evaluator(stacked, {}, len(people.tables)).column(expression)
    values = np.unique(column.values[~np.isnan(column.values)])
    if isinstance(column, Basis) or not 0 < len(values) <= _MOST_GROUPS:
        raise MamiError(
            f"by: {by!r} has {len(values):,} different values, and a table takes 1 to {_MOST_GROUPS} groups. Group "
            "them, as in by='cut(age, c(0, 65, Inf))'."
        )
    codes = column.values.reshape(len(people.tables), -1)
    return by, {value_label(column, value): codes == value for value in values}


def _first_table(
    people: People,
    by: str | None,
    members: dict[str, Flags],
    usual: Sequence[str],
    coded: Sequence[str],
    options: DescribeOptions,
) -> FirstTable:
    known = list(people.missing)
    named = column_names("columns", options.columns, known)
    names = named or [name for name in usual if name != by]
    categorical = column_names("categorical", options.categorical, known)
    levels = {name: _levels(people, name, [*coded, *categorical]) for name in names}
    skipped = [name for name in names if not _can_be_described(people, name, levels[name])]
    refused = [name for name in skipped if name in named or name in categorical]
    if refused or len(skipped) == len(names):
        raise MamiError(
            f"There is nothing to describe in {listing(refused or skipped) or 'these data'}: a column needs numbers, "
            f"or at most {MOST_LEVELS} levels. Merge levels, or turn dates into durations."
        )
    subsamples = [np.ones(len(people.weights), dtype=bool), *members.values()]
    median = options.median
    if not isinstance(median, bool | None):
        median = column_names("median", median, known)
    described = []
    for name in (name for name in names if name not in skipped):
        summaries = [people.summary(name, own, levels[name], options.imputed) for own in subsamples]
        pairs = [standardised_difference(*pair) for pair in itertools.combinations(summaries[1:], 2)]
        described.append(
            Characteristic(
                name=name,
                levels=[value_label(people.tables[0][name], value) for value in levels[name]],
                summaries=summaries,
                by_median=_takes_median(name, median, summaries[0]),
                by_group=people.is_by_group(name),
                is_imputed=options.imputed and summaries[0].missing > 0 and not np.isnan(people.values(name)).any(),
                difference=float(np.fmax.reduce([np.nan, *pairs])),
            )
        )
    return FirstTable(
        characteristics=described,
        by=by,
        groups=list(members),
        by_is_imputed=any((own != own[0]).any() for own in members.values()),
        sizes=[people.count(own) for own in subsamples],
        imputations=len(people.tables) if any(one.is_imputed for one in described) else 0,
        skipped=skipped,
    )


def _levels(people: People, name: str, coded: Sequence[str]) -> list[float]:
    distinct = people.distinct(name)
    are_few = len(distinct) <= min(_MOST_CODES, people.count(~people.missing[name]) / 2)
    if are_few and np.isfinite(distinct).all() and not (distinct % 1).any():
        return distinct.tolist()
    return levels_of(people, name, coded)


def _can_be_described(people: People, name: str, levels: list[float]) -> bool:
    distinct = people.distinct(name)
    if np.isinf(distinct).any():
        raise MamiError(f"{name!r} has infinite values. Set them to missing, or leave it out of columns=.")
    return people.tables[0][name].kind != "date" and len(distinct) > 0 and len(levels) <= MOST_LEVELS


def _takes_median(name: str, median: bool | list[str] | None, overall: Summary) -> bool:
    if median is None:
        return bool(abs(overall.skewness) > _SKEWED)
    return median if isinstance(median, bool) else name in median
