"""Changes to imputed sets that the bootstrap can repeat on each imputed resample."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.design.condition import rows_where
from mami.errors import MamiError, counted, listing
from mami.impute.columns import observed
from mami.impute.frames import with_real_type
from mami.inputs.frames import as_pandas
from mami.inputs.imputations import Derivation, ImputedData, Step
from mami.inputs.table import Column, frame_names, to_table, to_tables

_KEEP_ROWS = "It must keep every row in its place: choose and sort rows before imputing."


@dataclass(frozen=True)
class FrameFunction:
    function: Callable[[pd.DataFrame], pd.DataFrame]

    def __call__(self, frame: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
        try:
            answer = as_pandas(self.function(frame.copy()))
        except Exception as error:
            raise MamiError(f"transform(): the function failed with {type(error).__name__}: {error}") from error
        if not isinstance(answer, pd.DataFrame):
            raise MamiError(
                f"transform(): the function must return a data frame, not {type(answer).__name__}. "
                "For example: lambda frame: frame.assign(bmi=frame.wt / frame.ht**2)."
            )
        if len(answer) != len(frame):
            raise MamiError(
                f"transform(): the function returned {counted(len(answer), 'row')} of {listing(answer.columns, 4)} "
                f"for {len(frame):,}. {_KEEP_ROWS}"
            )
        return answer


@dataclass(frozen=True)
class Shift:
    """Adds to the cells that were missing before imputation, by column name, in the rows that meet `where`."""

    amounts: dict[str, float]
    where: str | None = None

    def rows(self, frame: pd.DataFrame, before: pd.DataFrame) -> Flags:
        if self.where is None:
            return np.ones(len(frame), dtype=bool)
        return rows_where(self.where, [to_table(frame)], to_table(before))

    def __call__(self, frame: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
        rows = self.rows(frame, before)
        frame = frame.copy()
        for name, amount in self.amounts.items():
            label = _label(frame, name)
            series = frame[label]
            if series.dtype.kind in "iu" and (amount % 1 or series.dtype.kind == "u" or series.dtype.itemsize < 8):
                series = with_real_type(series)  # a narrow integer would wrap around
            elif series.dtype.kind == "i":
                amount = int(amount)
            frame[label] = series.mask(before[_label(before, name)].isna().to_numpy() & rows, series + amount)
        return frame


def transformed(source: ImputedData, function: Callable[[pd.DataFrame], pd.DataFrame]) -> ImputedData:
    if not callable(function):
        raise MamiError(
            f"transform() takes a function from a data frame to a data frame, not a {type(function).__name__}."
        )
    step = FrameFunction(function)
    sets = [_in_place(frame, step(frame, frame)) for frame in source.imputations]
    for number, frame in enumerate(sets[1:], start=2):
        unlike = set(frame_names(frame)) ^ set(frame_names(sets[0]))
        if unlike:
            raise MamiError(
                f"transform(): the function gave {listing(sorted(unlike))} to only one of imputations 1 and {number}. "
                "It must give every set the same columns."
            )
    original = None
    if source.original is not None:
        original = _transformed_original(source.original, source.imputations[0], sets[0], step)
    return replace(source, imputations=sets, original=original, _derivation=_extended(source, step), _made=())


def shifted(source: ImputedData, amounts: dict[str, float], where: str | None = None) -> ImputedData:
    step = Shift(amounts, where)
    derivation = _extended(source, step)
    before = derivation.source.original
    if before is None:
        raise MamiError("shift() moves the imputed cells, but these imputations came without the original data.")
    original = to_table(before)
    first = to_table(source.imputations[0])
    chosen = np.ones(len(before), dtype=bool)
    if where is not None:
        chosen = rows_where(where, to_tables(source.imputations), original)
    for name in amounts:
        _check_shift(name, original.get(name), first[name])
        if not np.isnan(original[name].values[chosen]).any():
            raise MamiError(f"shift(): nothing was imputed in {name!r} where {where}, so nothing would move.")
    sets = [step(frame, before) for frame in source.imputations]
    notes = [*source.notes, *_shift_notes(source, sets, list(amounts))]
    return replace(source, imputations=sets, notes=tuple(dict.fromkeys(notes)), _derivation=derivation, _made=())


def as_made(source: ImputedData) -> ImputedData:
    """The imputations before any `transform()` or `shift()`."""
    return source if source._derivation is None else source._derivation.source


def _extended(source: ImputedData, step: Step) -> Derivation:
    if source._derivation is None:
        return Derivation(source=source, steps=(step,))
    return Derivation(source=source._derivation.source, steps=(*source._derivation.steps, step))


def _label(frame: pd.DataFrame, name: str) -> Hashable:
    return frame.columns[frame_names(frame).index(name)]


def _check_shift(name: str, original: Column | None, completed: Column) -> None:
    if original is None:
        raise MamiError(f"shift(): {name!r} was derived after imputing. Shift the columns that it comes from, first.")
    if not (np.isnan(original.values) & ~np.isnan(completed.values)).any():
        raise MamiError(f"shift(): nothing was imputed in {name!r}, so nothing would move.")
    if completed.levels or np.unique(observed(completed)).size <= 2:
        raise MamiError(f"shift(): {name!r} holds categories or only two values, to which nothing can be added.")


def _shift_notes(source: ImputedData, sets: list[pd.DataFrame], names: list[str]) -> list[str]:
    def has_negatives(frames: list[pd.DataFrame], name: str) -> bool:
        return any((frame[_label(frame, name)] < 0).any() for frame in frames)

    notes = []
    negative = [name for name in names if has_negatives(sets, name) and not has_negatives(source.imputations, name)]
    if negative:
        notes.append(f"shift() has made some values of {listing(negative)} negative, which none was before.")
    if source._derivation is not None:
        known = frame_names(source._derivation.source.imputations[0])
        derived = [name for name in frame_names(sets[0]) if name not in known]
        if derived:
            notes.append(f"shift() does not derive {listing(derived)} again. If it should, shift before transform().")
    return notes


def _in_place(frame: pd.DataFrame, answer: pd.DataFrame) -> pd.DataFrame:
    """The answer under the frame's index, unless its rows have moved. A merge may have numbered them anew."""
    names = [name for name in frame_names(answer) if name in frame_names(frame)]
    moved = [name for name in names if _is_reordered(frame[_label(frame, name)], answer[_label(answer, name)])]
    has_other_index = not (answer.index.equals(frame.index) or answer.index.equals(pd.RangeIndex(len(frame))))
    if moved or (has_other_index and answer.index.isin(frame.index).all()):
        raise MamiError(f"transform(): the function moved the rows of {listing(moved or names, 4)}. {_KEEP_ROWS}")
    if has_other_index:
        return answer
    return answer.set_axis(frame.index)


def _is_reordered(before: pd.Series, after: pd.Series) -> bool:
    """Whether the same values stand in other rows. Swapping the codes of a balanced factor does not count."""
    codes, found = pd.factorize(pd.concat([before.astype(object), after.astype(object)]))
    old, new = np.split(codes, 2)
    if np.array_equal(old, new) or not np.array_equal(np.sort(old), np.sort(new)):
        return False
    is_recoding = np.unique([old, new], axis=1).shape[1] == np.unique(old).size
    return not is_recoding or len(found) > len(before) / 2


def _transformed_original(
    original: pd.DataFrame, completed: pd.DataFrame, answer: pd.DataFrame, step: FrameFunction
) -> pd.DataFrame:
    """The function's answer for one set, with each column missing wherever a column that it depends on was."""
    missing = {name: np.zeros(len(answer), dtype=bool) for name in frame_names(answer)}
    for label, series in original.items():
        if series.hasnans and str(label) in frame_names(completed):
            for name in _dependants(str(label), completed, answer, step):
                missing[name] |= series.isna().to_numpy()
    frame = answer.copy()
    for position, cells in enumerate(missing.values()):
        frame.isetitem(position, _masked(frame.iloc[:, position], cells))
    return frame


def _dependants(name: str, completed: pd.DataFrame, answer: pd.DataFrame, step: FrameFunction) -> list[str]:
    """The answer's columns that change when this one is shuffled."""
    label = _label(completed, name)
    shuffled = completed.copy()
    shuffled[label] = completed[label].array[np.random.default_rng(0).permutation(len(completed))]
    names = frame_names(answer)
    try:
        trial = step(shuffled, shuffled).set_axis(answer.index)
    except MamiError:  # any column that the function wrote may then depend on it
        trial = shuffled
    changed = [names[place] for place, (key, series) in enumerate(answer.items()) if not series.equals(trial.get(key))]
    return [other for other in names if other in changed or other == name]


def _masked(series: pd.Series, missing: Flags) -> pd.Series:
    if missing.any() and series.dtype == bool:
        series = series.astype("boolean")
    return series.mask(missing)
