"""What the bootstrap draws whole: rows, groups, or small strata with their groups."""

from dataclasses import dataclass, field, replace

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.coding import Coding
from mami.design.expression import names_in
from mami.design.sample import SampledUnits, crossed_codes, groups_of, units_in_own_stratum
from mami.design.terms import FullModel
from mami.design.transform.evaluator import Evaluator
from mami.errors import MamiError, listing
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
    `factors` multiply the rows' weights, and have a mean of 1. `trials` replace the rows' events and non-events.
    `tables` are its imputations, and `rng` the random stream that made them and goes on into their analysis.
    """

    rows: Ints
    draw: Ints
    own_stratum: Flags
    factors: Floats | None = None
    trials: Floats | None = None
    tables: list[Table] = field(default_factory=list)
    rng: np.random.Generator | None = None

    def take(self, kept: Flags) -> "Resample":
        factors = None if self.factors is None else self.factors[kept] / self.factors[kept].mean()
        tables = [take_rows(table, kept) for table in self.tables]
        return Resample(self.rows[kept], self.draw[kept], self.own_stratum[kept], factors, tables=tables)

    def groups(self, model: FullModel, table: Table) -> Ints:
        """A group that was drawn twice is two."""
        assert model.group is not None
        return crossed_codes([self.draw, _codes(table, [model.group])])

    def strata(self, model: FullModel, table: Table) -> Ints:
        copy = np.where(self.own_stratum, self.draw + 1, 0)
        return crossed_codes([_codes(table, list(model.strata)), copy])


@dataclass(frozen=True, eq=False)
class Units:
    """The rows in the order of their units, and where each unit starts in that order.

    Attributes
    ----------
    columns
        Those that say which rows belong together.
    labels
        The columns that name the units and have no other use in the model.
    whole_strata
        How many strata are drawn whole because they are small.
    survey_strata
        Each unit's, in rising order, if the errors are a survey's. Of a stratum's n units, n - 1 are then drawn, and
        their weights multiplied by n / (n - 1) (Rao and Wu 1988). Units without an analysed row have the size 0.
    trials
        (2, rows): each row's events and non-events, where those trials are drawn in place of the rows.
    """

    order: Ints
    starts: Ints
    sizes: Ints
    own_stratum: Flags
    columns: tuple[str | None, ...] = ()
    labels: tuple[str, ...] = ()
    whole_strata: int = 0
    survey_strata: Ints | None = None
    trials: Floats | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of_codes(cls, unit: Ints) -> "Units":
        sizes = np.bincount(unit)
        return cls(np.argsort(unit, kind="stable"), np.cumsum(sizes) - sizes, sizes, np.zeros(len(unit), dtype=bool))

    @property
    def share_drawn(self) -> float:
        """The expected rows of a resample over those of the data."""
        if self.survey_strata is None:
            return 1.0
        counts = np.bincount(self.survey_strata)
        return float(np.average((_drawn_of(counts) / counts)[self.survey_strata], weights=self.sizes))

    def draw(self, rng: np.random.Generator) -> Resample:
        if self.trials is not None:
            total = self.trials.sum()
            trials = rng.multinomial(int(total), self.trials.ravel() / total).reshape(self.trials.shape)
            rows = np.flatnonzero(trials.any(axis=0))
            return replace(self.resample_of(rows), trials=trials[:, rows].astype(np.float64))
        if self.survey_strata is None:
            return self.resample_of(rng.integers(len(self.sizes), size=len(self.sizes)))
        counts = np.bincount(self.survey_strata)
        strata = np.repeat(np.arange(len(counts)), _drawn_of(counts))
        firsts = np.cumsum(counts) - counts
        drawn = firsts[strata] + rng.integers(counts[strata])
        factors = np.repeat((counts / _drawn_of(counts))[strata], self.sizes[drawn])
        return replace(self.resample_of(drawn), factors=factors / factors.mean())

    def resample_of(self, drawn: Ints) -> Resample:
        drawn = drawn[self.sizes[drawn] > 0]
        if not drawn.size:
            raise MamiError("No unit that was drawn has an analysed row")
        sizes = self.sizes[drawn]
        draw = np.repeat(np.arange(len(drawn)), sizes)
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
            known = original[name].values[self.order[self.starts[self.sizes > 0]]]
            if self.survey_strata is not None and self.survey_strata.any():
                labels = known[self._in_own_stratum(resample.rows[first_rows])]
            else:
                drawn = table[name].values[first_rows]
                labels = np.empty_like(drawn)
                spread = np.arange(len(drawn)) * len(known) // len(drawn)
                labels[np.argsort(drawn, kind="stable")] = np.sort(known)[spread]
            table[name] = replace(table[name], values=labels[resample.draw])
        return table

    def _in_own_stratum(self, first_rows: Ints) -> Ints:
        """For the k-th draw from a survey's stratum, the place of that stratum's k-th unit among those with rows."""
        assert self.survey_strata is not None
        of_rows = np.empty_like(self.order)
        of_rows[self.order] = np.repeat(self.survey_strata, self.sizes)
        drawn = of_rows[first_rows]
        known = self.survey_strata[self.sizes > 0]
        return (
            known.searchsorted(drawn) + (np.arange(len(drawn)) - drawn.searchsorted(drawn)) % np.bincount(known)[drawn]
        )


def units_of(model: FullModel, table: Table, r_compat: bool = False, sampled: SampledUnits | None = None) -> Units:
    """The units of a complete table, with all that a survey has `sampled`. `r_compat` splits small strata."""
    unit = np.arange(row_count(table))
    if model.group is not None:
        unit = _codes(table, [model.group])
    survey_strata = np.zeros_like(unit)
    if model.survey_strata is not None:  # their units are nested in them, and their labels say nothing
        survey_strata = _codes(table, [model.survey_strata])
        clusters = groups_of(model, table)
        if clusters is not None:
            unit = clusters
        unit = crossed_codes([survey_strata, unit])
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

    if model.group is None and len(model.outcomes) > 2 and model.family_record.outcome.kind == "survival":
        notes.append("The bootstrap takes each start-stop row for a person. If people have several, name them with id.")

    of_units = None
    sizes = np.bincount(unit)
    if model.robust:
        unit, of_units = _by_survey_stratum(unit, survey_strata)
        sizes = np.bincount(unit)
    if of_units is not None and sampled is not None and not whole_strata:
        in_stratum = np.zeros(of_units.max() + 1, dtype=np.int64)
        in_stratum[of_units[unit]] = units_in_own_stratum(model, table, sampled)
        empty = np.repeat(np.arange(len(in_stratum)), np.maximum(in_stratum - np.bincount(of_units), 0))
        places = np.searchsorted(of_units, empty, side="right")
        of_units = np.insert(of_units, places, empty)
        sizes = np.insert(sizes, places, 0)
    return Units(
        order=np.argsort(unit, kind="stable"),
        starts=np.cumsum(sizes) - sizes,
        sizes=sizes,
        own_stratum=own_stratum,
        columns=(model.group, model.survey_strata, *(model.strata if whole_strata else ())),
        labels=_labels_of(unit, model, table),
        whole_strata=whole_strata,
        survey_strata=of_units,
        notes=tuple(notes),
    )


def with_trials(units: Units, coding: Coding, table: Table, imputed: bool) -> Units:
    """Events out of trials equal one row a trial, unless the rows are clusters or share imputed values."""
    model = coding.model
    family = model.family_record
    if family.outcome.kind != "binary" or len(model.outcomes) == 1:
        return units
    if model.group is not None or model.robust or family.quasi or units.whole_strata:
        return units
    if imputed:
        note = (
            f"The bootstrap draws the {len(units.sizes):,} rows whole, as their trials share imputed values. If those "
            "are people with values of their own, give each outcome a row, and count them with fweights."
        )
        return replace(units, notes=(*units.notes, note))
    evaluator = Evaluator(table, coding.learned)
    return replace(units, trials=np.array([evaluator.numbers(outcome) for outcome in model.outcomes]))


def columns_with_values(model: FullModel) -> list[str]:
    """The columns whose values count, and not only which rows share one."""
    names = [*names_in(*model.outcomes), *model.predictors]
    return names + [name for name in (model.weights, model.survey_strata) if name is not None]


def _by_survey_stratum(unit: Ints, strata: Ints) -> tuple[Ints, Ints]:
    """The units, numbered stratum by stratum, and each one's stratum. Matched sets may run across them."""
    if _distinct_within(unit, strata).max() > 1:
        strata = np.zeros_like(strata)
    unit = crossed_codes([strata, unit])
    return unit, strata[np.unique(unit, return_index=True)[1]]


def _drawn_of(counts: Ints) -> Ints:
    return np.maximum(counts - 1, 1)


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
        if model.survey_strata is not None and name == model.group:
            codes = _codes(table, [model.survey_strata, name])
        if codes.max() == unit.max() == crossed_codes([codes, unit]).max():
            labels.append(name)
    return tuple(labels)


def _codes(table: Table, names: list[str]) -> Ints:
    return crossed_codes([table[name].values for name in names])


def _distinct_within(outer: Ints, inner: Ints) -> Ints:
    """For each code of `outer`, how many codes of `inner` its rows have."""
    first_rows = np.unique(crossed_codes([outer, inner]), return_index=True)[1]
    return np.bincount(outer[first_rows])


def _least_within(codes: Ints, values: Ints) -> Ints:
    """For each row, the least value among the rows that share its code."""
    least = np.full(codes.max() + 1, values.max())
    np.minimum.at(least, codes, values)
    return least[codes]
