"""What the bootstrap draws whole: rows, groups, or small strata with their groups."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Ints
from mami.design.expression import names_in
from mami.design.matrix import Design, codes_by_appearance
from mami.design.terms import FullModel
from mami.errors import listing
from mami.inputs.table import Table, row_count, take_rows

# A stratum is small if it has no more members than this, nor than there are strata.
_MOST_IN_SMALL_STRATUM = 50
_FEWEST_SMALL_STRATA = 5
_LEAST_SHARE_IN_SMALL_STRATA = 0.5
_LARGEST_SHARE_OF_ONE_UNIT = 0.25  # beyond it, groups have chained the strata together


@dataclass(frozen=True, eq=False)
class Resample:
    """For each row drawn: its position in the original data, and the number of the draw that brought it.

    `own_stratum` flags the rows whose stratum lies within one unit, so that each draw makes a stratum of its own.
    """

    rows: Ints
    draw: Ints
    own_stratum: Flags

    def regroup(self, design: Design, analysed: Flags) -> Design:
        """A group or stratum that was drawn twice is two. `analysed` flags the rows that the design kept."""
        draw = self.draw[analysed]
        if design.groups is not None:
            design = replace(design, groups=codes_by_appearance(_crossed(design.groups, draw)))
        if design.strata is not None and self.own_stratum.any():
            copy = np.where(self.own_stratum[analysed], draw + 1, 0)
            design = replace(design, strata=_crossed(design.strata, copy))
        return design


@dataclass(frozen=True, eq=False)
class Units:
    """The rows in the order of their units, and where each unit starts in that order.

    `labels` are the columns that name the units and have no other use in the model. `whole_strata` counts the strata
    that are drawn whole because they are small.
    """

    order: Ints
    starts: Ints
    sizes: Ints
    own_stratum: Flags
    labels: tuple[str, ...] = ()
    whole_strata: int = 0
    notes: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator) -> Resample:
        count = len(self.sizes)
        drawn = rng.integers(count, size=count)
        sizes = self.sizes[drawn]
        draw = np.repeat(np.arange(count), sizes)
        shift = self.starts[drawn] - (np.cumsum(sizes) - sizes)
        rows = self.order[np.arange(len(draw)) + shift[draw]]
        return Resample(rows=rows, draw=draw, own_stratum=self.own_stratum[rows])

    def table_of(self, resample: Resample, original: Table) -> Table:
        """The rows drawn, as an imputer gets them: there too, a unit that was drawn twice has two labels.

        The labels are the old ones in their old order, so that they suit the imputer's settings, and one that is also
        a number, such as a year, still predicts.
        """
        table = take_rows(original, resample.rows)
        first_rows = np.flatnonzero(np.diff(resample.draw, prepend=-1))
        for name in self.labels:
            drawn = table[name].values[first_rows]
            labels = np.empty_like(drawn)
            labels[np.argsort(drawn, kind="stable")] = np.sort(original[name].values[self.order[self.starts]])
            table[name] = replace(table[name], values=labels[resample.draw])
        return table


def units_of(model: FullModel, table: Table, r_compat: bool = False) -> Units:
    """The units of a complete table. Under `r_compat` small strata are split, as R MAMI splits them."""
    unit = np.arange(row_count(table))
    if model.group is not None:
        unit = _codes(table, [model.group])
    own_stratum = np.zeros(len(unit), dtype=bool)
    whole_strata = 0
    notes = []

    if model.strata:
        strata = _codes(table, list(model.strata))
        members = _distinct_within(strata, unit)
        small = _small_strata(strata, members) & (members > 1)
        if small.any() and r_compat:
            notes.append(
                f"r_compat=True splits the small strata of {listing(model.strata)} in the bootstrap, as R MAMI does. "
                "Its confidence intervals are then too wide."
            )
        elif small.any():
            whole_strata = int(small.sum())
            unit, crossed = _joined(unit, strata, small)
            if crossed:
                notes.append(
                    f"The bootstrap draws the small strata of {listing(model.strata)} whole. The groups of "
                    f"{model.group!r} run across them, so its confidence intervals ignore those groups."
                )
        own_stratum = (_distinct_within(strata, unit) == 1)[strata]

    sizes = np.bincount(unit)
    return Units(
        order=np.argsort(unit, kind="stable"),
        starts=np.cumsum(sizes) - sizes,
        sizes=sizes,
        own_stratum=own_stratum,
        labels=_labels_of(unit, model, table),
        whole_strata=whole_strata,
        notes=tuple(notes),
    )


def columns_with_values(model: FullModel) -> list[str]:
    """The columns whose values count, and not only which rows share one."""
    names = [*names_in(*model.outcomes), *model.predictors]
    if model.weights is not None:
        names.append(model.weights)
    return names


def _small_strata(strata: Ints, members: Ints) -> Flags:
    """Matched sets and the like. A resample of their rows would lack the case, or hold it beside its own copy."""
    small = members <= min(len(members), _MOST_IN_SMALL_STRATUM)
    if small.sum() < _FEWEST_SMALL_STRATA or small[strata].mean() < _LEAST_SHARE_IN_SMALL_STRATA:
        return np.zeros_like(small)
    return small


def _joined(unit: Ints, strata: Ints, small: Flags) -> tuple[Ints, bool]:
    """Units that split neither a group nor a small stratum; or, flagged, the strata alone where groups chain them."""
    in_small = small[strata]
    joined = unit
    while True:
        spread = np.where(in_small, _least_within(strata, joined), joined)
        spread = _least_within(unit, spread)
        if (spread == joined).all():
            break
        joined = spread
    largest_part = max(np.bincount(unit).max(), np.bincount(strata[in_small]).max())
    crossed = np.bincount(joined).max() > max(largest_part, _LARGEST_SHARE_OF_ONE_UNIT * len(unit))
    if crossed:
        joined = np.where(in_small, strata, len(small) + unit)
    return np.unique(joined, return_inverse=True)[1], bool(crossed)


def _labels_of(unit: Ints, model: FullModel, table: Table) -> tuple[str, ...]:
    labels = []
    for name in dict.fromkeys([model.group, *model.strata]):
        if name is None or name in columns_with_values(model):
            continue
        codes = _codes(table, [name])
        if codes.max() == unit.max() == _crossed(codes, unit).max():
            labels.append(name)
    return tuple(labels)


def _codes(table: Table, names: list[str]) -> Ints:
    codes = np.zeros(row_count(table), dtype=np.int64)
    for name in names:
        codes = _crossed(codes, np.unique(table[name].values, return_inverse=True)[1])
    return codes


def _crossed(first: Ints, second: Ints) -> Ints:
    """Codes from 0 for the pairs that occur, in their sorted order."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _distinct_within(outer: Ints, inner: Ints) -> Ints:
    """For each code of `outer`, how many codes of `inner` its rows have."""
    first_rows = np.unique(_crossed(outer, inner), return_index=True)[1]
    return np.bincount(outer[first_rows])


def _least_within(codes: Ints, values: Ints) -> Ints:
    """For each row, the least value among the rows that share its code."""
    least = np.full(codes.max() + 1, values.max())
    np.minimum.at(least, codes, values)
    return least[codes]
