"""`read`: tell a file's format from its first bytes, and hand it to that format's reader."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mami.checks import accepts_dotted
from mami.errors import MamiError, counted, warn
from mami.inputs.files import limits
from mami.inputs.files.delimited import read_delimited
from mami.inputs.files.options import Options, checked_options
from mami.inputs.files.parquet import read_parquet
from mami.inputs.files.paths import find_files, is_numbered_zero
from mami.inputs.files.r_objects import read_r
from mami.inputs.files.sets import gather_sets
from mami.inputs.files.statistical import read_statistical
from mami.inputs.files.workbook import read_workbook
from mami.inputs.imputations import Imputations
from mami.inputs.stacked import unstack
from mami.inputs.table import frame_names

PathLike = str | os.PathLike[str]

_SIGNATURES = {
    "R": rb"RD[ABX][1-3]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}|B\n[\x02\x03]\0\0\0",
    "xlsx": rb"PK\x03\x04",
    "Parquet": rb"PAR1[^ -~]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old Excel (.xls), other Office or password-protected file",
    rb"%PDF-": "a PDF document",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"ARROW1|FEA1": "a Feather file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML page",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer in place of the data",
}
_BY_SUFFIX = {".rds": "R", ".rdata": "R", ".rda": "R", ".xlsx": "xlsx", ".xlsm": "xlsx", ".parquet": "Parquet"}
_BY_SUFFIX |= {".dta": "Stata", ".sav": "SPSS", ".zsav": "SPSS", ".xpt": "SAS transport", ".sas7bdat": "SAS"}
_FORMATS = "Save the data as CSV, xlsx, Parquet, .rds, .RData, .dta, .sav, .xpt or .sas7bdat."
_SIGNATURE_BYTES = 256


@accepts_dotted
def read(
    path: PathLike | Iterable[PathLike],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    factors: str | int | Iterable[str | int] | None = None,
    sheet: str | int | None = None,
    object: str | None = None,
) -> Imputations | pd.DataFrame:
    """Read a table, or the imputations that another program made.

    Reads R's `amelia` and `mids` objects, lists and data frames (.rds, .RData), CSV and other delimited text, xlsx,
    Parquet, Stata (.dta), SPSS (.sav) and SAS (.xpt, .sas7bdat). Nothing in a file is evaluated. The options are
    needed only where a file is ambiguous, and a message then names the one to set.

    Parameters
    ----------
    path
        A file; or one file for each completed set, as a list or a pattern such as "imp*.csv". Several files are taken
        in the order of the numbers in their names.
    encoding
        The encoding of text, such as "cp1251", if the file does not mark it.
    sep
        The character between fields, or "tab" or "space".
    decimal
        The decimal mark, "." or ",". The other one may then group thousands.
    header
        The row that holds the column names, counted from 1.
    na_values
        Words or numbers that mean missing in any column, besides the usual spellings.
    factors
        Columns to read as categories whatever they hold, by name or by position from 1.
    sheet
        A workbook's sheet, by name or by position from 1.
    object
        The name of an object in an .RData file.

    Returns
    -------
    Imputations or pandas.DataFrame
        `Imputations` for completed sets, and a data frame for a single table. The warnings raised while reading are
        kept in `notes`, or in the frame's `attrs["notes"]`.
    """
    options = checked_options(
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        header=header,
        na_values=na_values,
        factors=factors,
        sheet=sheet,
        object=object,
    )
    files = find_files(path)
    contents = []
    noted: dict[str, list[str]] = {}  # the files of each note, so that numbered files give it once
    for file in files:
        own: list[str] = []
        try:
            contents.append(_read_file(file, options, own))
        except MamiError as error:
            raise MamiError(f"{file.name}: {error}") from error.__cause__
        for note in dict.fromkeys(own):
            noted.setdefault(note, []).append(file.name)
    result = contents[0] if len(files) == 1 else _gather_files(files, contents)
    notes = tuple(
        f"{first}{' and ' + counted(len(rest), 'more file') if rest else ''}: {note}"
        for note, (first, *rest) in noted.items()
    )
    for note in notes:
        warn(note)
    if isinstance(result, Imputations):
        return replace(result, notes=notes)
    result.attrs["notes"] = notes
    return result


def _read_file(file: Path, options: Options, notes: list[str]) -> Imputations | pd.DataFrame:
    content = _load(file)
    start = limits.unpacked(content, _SIGNATURE_BYTES)
    kind = _format_of(file, start)
    if kind == "R":
        found = read_r(limits.unpacked(content), options, notes)
    elif kind == "text":
        found = read_delimited(limits.unpacked(content), options, notes)
    elif not content.startswith(start):
        raise MamiError(f"This is a compressed {kind} file. Unpack it first.")
    elif kind == "xlsx":
        found = read_workbook(content, options, notes)
    elif kind == "Parquet":
        found = read_parquet(content, options)
    else:
        found = read_statistical(file, content, kind, options, notes)
    if isinstance(found, Imputations):
        return found
    frame_names(found)
    if found.empty:
        raise MamiError(f"The table has no {'rows' if len(found.columns) else 'columns'}. Save the data again.")
    stacked = unstack(found)
    return found if stacked is None else stacked


def _load(file: Path) -> bytes:
    try:
        limits.check_bytes(file.stat().st_size, "The file's size")
        with file.open("rb") as stream:
            # A pipe reports no size, so the limit is applied to what arrives as well.
            content = stream.read() if file.is_file() else stream.read(limits.MOST_BYTES + 1)
    except OSError as error:
        raise MamiError(
            f"The file cannot be opened ({error.strerror}). Check that you may read it and no program has locked it."
        ) from error
    limits.check_bytes(len(content), "The file's size")
    if not content:
        raise MamiError("The file is empty. Copy or save it again.")
    return content


def _format_of(file: Path, start: bytes) -> str:
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    for signature, description in _FOREIGN.items():
        if re.match(signature, start):
            raise MamiError(f"This file is {description}, which cannot be read. {_FORMATS}")
    if named := _BY_SUFFIX.get(file.suffix.lower()):
        raise MamiError(
            f"The name says {named}, but the file does not start as that format does. It is damaged, or of another "
            "format: save it again, or if it is text, rename it to end in .csv."
        )
    return "text"


def _gather_files(files: list[Path], contents: list[Imputations | pd.DataFrame]) -> Imputations:
    for file, content in zip(files, contents, strict=True):
        if isinstance(content, Imputations):
            raise MamiError(
                f"{file.name} holds {counted(len(content), 'completed set')} of its own. Read it alone, or give only "
                "files that hold one set each."
            )
    return gather_sets(contents, [file.name for file in files], is_numbered_zero(files[0]))
