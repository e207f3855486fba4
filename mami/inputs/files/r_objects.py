"""Imputations and tables from R's objects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mami.errors import MamiError, counted, listing, suggestion
from mami.inputs.files import limits
from mami.inputs.files.options import Options
from mami.inputs.files.r_format import NULL, RObject, malformed, unserialize
from mami.inputs.files.r_frames import (
    Vectors,
    is_table,
    matrix_names,
    matrix_values,
    table_vectors,
    to_frame,
    to_labelled_frame,
    with_values,
)
from mami.inputs.files.r_settings import amelia_recipe, mice_recipe
from mami.inputs.files.sets import gather_sets
from mami.inputs.imputations import Imputations

_WANTED = "Save an amelia or mids object, a list of data frames or a data frame."


def read_r(content: bytes, options: Options, notes: list[str]) -> Imputations | pd.DataFrame:
    found = unserialize(content, options.encoding)
    if found.kind == "workspace":
        options.allow_only(("object", "encoding"), "an .RData file")
        found = _choose_object(found.named, options.object, notes)
    else:
        options.allow_only(("encoding",), "an .rds file")
    # R's NA is a signalling NaN, which some processors report whenever it is touched.
    with np.errstate(invalid="ignore"):
        return _convert(found, notes)


def _convert(found: RObject, notes: list[str]) -> Imputations | pd.DataFrame:
    if "mids" in found.classes:
        return _from_mids(found, notes)
    if is_table(found):
        return to_labelled_frame(table_vectors(found, notes), notes)
    if set(found.named) == {"code", "message"}:
        said = " ".join(" ".join(found.element("message").texts).split())[:300]
        raise MamiError(f"This is what Amelia returns when it stops with an error: {said!r}. Impute again.")
    if "amelia" in found.classes:
        return _from_amelia(found, notes)
    if sets := _sets_in(found):
        return _gather(_completed(sets, notes))
    what = f"of class {listing(found.classes)}" if found.classes else f"of type {found.kind!r}"
    raise MamiError(f"The R object is {what}, and holds no data to analyse. {_WANTED}")


def _sets_in(found: RObject) -> RObject | None:
    """The list of completed sets that `found` is or, like mitools' imputationList, holds."""
    sets = found.element("imputations") if found.element("imputations").kind == "list" else found
    tables = [is_table(part) for part in sets.elements]
    failed = [_is_failed(part) for part in sets.elements]
    return sets if sets.kind == "list" and any(tables) and sum(tables) + sum(failed) == len(tables) else None


def _is_failed(part: RObject) -> bool:
    """Amelia stores a lone NA for an imputation that failed."""
    return not is_table(part) and len(part.numbers) == 1 and bool(np.isnan(part.numbers[0]))


def _choose_object(objects: dict[str, RObject], wanted: str | None, notes: list[str]) -> RObject:
    if wanted is not None:
        if wanted not in objects:
            raise MamiError(f"The file has no object {wanted!r}. {suggestion(wanted, objects)}")
        return objects[wanted]
    imputed = [name for name, found in objects.items() if {"amelia", "mids"} & set(found.classes)]
    frames = [name for name, found in objects.items() if is_table(found) and found.kind == "list"]
    lists = [name for name, found in objects.items() if name not in frames and _sets_in(found)]
    matrices = [name for name, found in objects.items() if is_table(found)]
    best = imputed or lists or frames or matrices or (list(objects) if len(objects) == 1 else [])
    if not best:
        raise MamiError(f"None of the file's objects ({listing(objects)}) holds data to analyse. {_WANTED}")
    if len(best) > 1:
        raise MamiError(f"The file holds several data sets: {listing(best)}. Set the option object to one of them.")
    # Beside imputations, a plain data frame is as a rule what they were made from.
    if others := [name for name in (lists if imputed else [*lists, *frames]) if name != best[0]]:
        notes.append(f"Object {best[0]!r} was read, and not {listing(others)}. Set the option object to read another.")
    return objects[best[0]]


def _completed(sets: RObject, notes: list[str]) -> list[tuple[str, Vectors]]:
    """Each set's name and columns, without the sets that failed."""
    labels = [name or f"set {number}" for number, name in enumerate(sets.names, 1)]
    parts = list(zip(labels, sets.elements, strict=True))
    if failed := [label for label, part in parts if _is_failed(part)]:
        notes.append(
            f"{len(failed)} of {counted(len(parts), 'imputation')} failed in R ({listing(failed)}), so only the others "
            "were read. A ridge prior (Amelia's empri) often prevents that."
        )
    return [(label, table_vectors(part, notes)) for label, part in parts if not _is_failed(part)]


def _gather(sets: list[tuple[str, Vectors]]) -> Imputations:
    frames = [to_frame(vectors) for _, vectors in sets]
    if frames[0].empty:
        raise MamiError("The completed sets have no rows. Save the data again.")
    return gather_sets(frames, [label for label, _ in sets], from_zero=sets[0][0] == "0")


def _from_amelia(found: RObject, notes: list[str]) -> Imputations:
    stored = _sets_in(found.element("imputations"))
    if stored is None:
        raise MamiError("This amelia object holds no completed set: every imputation failed in R. Impute again.")
    sets = _completed(stored, notes)
    result, first = _gather(sets), sets[0][1]
    missing = found.element("missMatrix")
    gaps = matrix_values(missing) == 1 if is_table(missing) and missing.is_number else np.empty(0)
    names = matrix_names(missing, 1) if gaps.size else []
    if gaps.shape != result.imputations[0].shape or names not in ([], list(first)):
        notes.append("The completed sets were changed after imputing, so the original data cannot be recovered.")
        return result
    original = {name: with_values(vector, gaps[:, j]) for j, (name, vector) in enumerate(first.items())}
    return replace(result, original=to_frame(original), _recipe=amelia_recipe(found, list(first)))


def _from_mids(found: RObject, notes: list[str]) -> Imputations:
    if not is_table(found.element("data")) or len(found.element("m").numbers) != 1:
        raise malformed("the mids object lacks its data")
    data = table_vectors(found.element("data"), notes)
    original = to_frame(data)
    gaps = original.isna().to_numpy()
    where = found.element("where")  # absent before mice 3
    filled = gaps if where.kind == "null" else matrix_values(where) == 1
    imputed = {name: part.elements for name, part in found.element("imp").named.items() if part.elements}
    count = found.element("m").numbers[0]
    if filled.shape != gaps.shape or original.empty or {len(parts) for parts in imputed.values()} != {count}:
        raise malformed("the mids object's imputations do not match its data, which may have been changed afterwards")
    limits.check_cells(int(count) * original.size)
    frames = []
    for index in range(int(count)):
        completed = {
            name: with_values(vector, rows, imputed[name][index] if name in imputed else NULL) if rows.any() else vector
            for (name, vector), rows in zip(data.items(), filled.T, strict=True)
        }
        frames.append(to_frame(completed))
    recipe = mice_recipe(found, list(data), default_where=bool((filled == gaps).all()))
    return Imputations(frames, original, _recipe=recipe)
