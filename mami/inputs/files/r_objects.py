"""Imputations and tables from R's objects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.errors import MamiError, counted, listing, suggestion
from mami.inputs.files.options import Options
from mami.inputs.files.r_format import RObject, unserialize
from mami.inputs.files.r_frames import (
    Vectors,
    is_matrix,
    is_table,
    matrix_names,
    matrix_values,
    table_vectors,
    to_frames,
    with_missing,
)
from mami.inputs.files.r_mids import from_mids
from mami.inputs.files.r_settings import amelia_recipe
from mami.inputs.imputations import ImputedData
from mami.inputs.stacked import from_frames, gather_sets

_WANTED = "Save an amelia or mids object, a list of data frames or a data frame."
_SHOWN_LENGTH = 300


def read_r(content: bytes, options: Options, notes: list[str]) -> ImputedData | pd.DataFrame:
    found = unserialize(content, options.encoding)
    if found.kind == "workspace":
        options.allow_only(("object", "encoding"), "an .RData file")
        found = _choose_object(found.named, options.object, notes)
    else:
        options.allow_only(["encoding"], "an .rds file")
    # R's NA is a signalling NaN, which some processors report whenever it is touched.
    with np.errstate(invalid="ignore", over="ignore"):
        return _convert(found, options, notes)


def _convert(found: RObject, options: Options, notes: list[str]) -> ImputedData | pd.DataFrame:
    if "mids" in found.classes:
        return from_mids(found, options, notes)
    if is_table(found):
        return to_frames([table_vectors(found, notes)], options, notes)[0]
    if set(found.named) == {"code", "message"}:
        said = " ".join(" ".join(found.element("message").texts).split())[:_SHOWN_LENGTH]
        raise MamiError(f"This is what Amelia returns when it stops with an error: {said!r}. Impute again.")
    if "amelia" in found.classes:
        return _from_amelia(found, options, notes)
    stored = _sets_in(found)
    if stored is not None:
        labels, sets = _completed(stored, notes)
        return from_frames(to_frames(sets, options, notes), labels, from_zero=labels[0] == "0")
    if "label.table" in found.attributes:
        raise MamiError(
            "This is the list that read.spss() gives. Read the .sav file itself, or use to.data.frame = TRUE."
        )
    what = f"of type {found.kind!r}"
    if found.classes:
        what = f"of class {listing(found.classes)}"
    raise MamiError(f"The R object is {what}, and holds no data to analyse. {_WANTED}")


def _sets_in(found: RObject) -> RObject | None:
    """The list of completed sets that `found` is or, like mitools' imputationList, holds."""
    if found.element("imputations").kind == "list":
        found = found.element("imputations")
    parts = found.elements
    if found.kind == "list" and any(map(is_table, parts)) and all(is_table(part) or _is_failed(part) for part in parts):
        return found
    return None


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
    matrices = [name for name, found in objects.items() if is_matrix(found)]
    best = imputed or lists or frames or matrices
    if not best and len(objects) == 1:
        best = list(objects)
    if not best:
        raise MamiError(f"None of the file's objects ({listing(objects)}) holds data to analyse. {_WANTED}")
    if len(best) > 1:
        raise MamiError(f"The file holds several data sets: {listing(best)}. Set the option object to one of them.")
    others = lists
    if not imputed:  # beside imputations, a plain data frame is as a rule what they were made from
        others = [*lists, *frames]
    others = [name for name in others if name != best[0]]
    if others:
        notes.append(f"Object {best[0]!r} was read, and not {listing(others)}. Set the option object to read another.")
    return objects[best[0]]


def _completed(stored: RObject, notes: list[str]) -> tuple[list[str], list[Vectors]]:
    """The sets' names and columns, without the sets that failed."""
    labels = []
    sets = []
    failed = []
    for number, (name, part) in enumerate(zip(stored.names, stored.elements, strict=True), start=1):
        label = name or f"set {number}"
        if _is_failed(part):
            failed.append(label)
        else:
            labels.append(label)
            sets.append(table_vectors(part, notes))
    if failed:
        notes.append(
            f"{len(failed)} of {counted(len(stored.elements), 'imputation')} failed in R ({listing(failed)}), so only "
            "the others were read. A ridge prior (Amelia's empri) often prevents that."
        )
    if not len(next(iter(sets[0].values())).value):
        raise MamiError("The completed sets have no rows. Save the data again.")
    return labels, sets


def _from_amelia(found: RObject, options: Options, notes: list[str]) -> ImputedData:
    stored = _sets_in(found.element("imputations"))
    if stored is None:
        raise MamiError("This amelia object holds no completed set: every imputation failed in R. Impute again.")
    labels, sets = _completed(stored, notes)
    first = sets[0]
    missing = _amelia_missing(found.element("missMatrix"), first)
    if missing is None:
        notes.append("The completed sets were changed after imputing, so the original data cannot be recovered.")
        return gather_sets(to_frames(sets, options, notes), labels)
    blanked = {name: with_missing(vector, missing[:, place]) for place, (name, vector) in enumerate(first.items())}
    *frames, original = to_frames([*sets, blanked], options, notes)
    labelled = [name for name in original.select_dtypes("category") if "factor" not in first[name].classes]
    recipe = amelia_recipe(found, list(first), labelled)
    return replace(gather_sets(frames, labels), original=original, _recipe=recipe)


def _amelia_missing(matrix: RObject, completed: Vectors) -> Flags | None:
    """(rows, columns): the cells that were imputed; None if the completed set no longer has that layout."""
    if not is_matrix(matrix):
        return None
    missing = matrix_values(matrix) == 1
    rows = len(next(iter(completed.values())).value)
    if missing.shape != (rows, len(completed)) or matrix_names(matrix, 1) not in ([], list(completed)):
        return None
    return missing
