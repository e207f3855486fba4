"""`read()`: tables and imputations from files."""

from collections.abc import Iterable, Mapping
from typing import Literal

import pandas as pd

from mami.api.imputations import Imputations, as_public
from mami.checks import accepts_dotted
from mami.files import PathLike
from mami.inputs.files.options import checked_options
from mami.inputs.files.reader import read_files
from mami.inputs.imputations import ImputedData

Codes = str | float | Iterable[str | float]


@accepts_dotted
def read(
    path: PathLike | Iterable[PathLike],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: int | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
    factors: str | int | Iterable[str | int] | None = None,
    sheet: str | int | None = None,
    object: str | None = None,
    skip: int | Iterable[int] | None = None,
    date_format: str | Mapping[str, str] | None = None,
) -> Imputations | pd.DataFrame:
    """Read a table, or the imputations that another program made.

    Reads R's `amelia` and `mids` objects, lists and data frames (.rds, .RData), CSV and other delimited text, Excel
    (.xlsx, .xls), Parquet, Stata (.dta), SPSS (.sav, .por) and SAS (.xpt, .sas7bdat). Nothing in a file is evaluated.
    The options are needed only where a file is ambiguous, and a message then names the one to set.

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
        Words or numbers that mean missing, besides the usual spellings: for all columns, or by column, as in
        ``{"bmi": [999]}``.
    factors
        Columns to read as categories whatever they hold, by name or by position from 1.
    sheet
        A workbook's sheet, by name or by position from 1.
    object
        The name of an object in an .RData file.
    skip
        The lines of a text file or a sheet to leave out, counted from 1, such as a row of units. Last rows of means or
        totals are left out with a note, unless this is an empty list.
    date_format
        How dates are written as text, such as "%d/%m/%Y", for all columns or by column. It is needed only where a
        column does not settle the order of day and month.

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
        skip=skip,
        date_format=date_format,
    )
    found = read_files(path, options)
    if isinstance(found, ImputedData):
        return as_public(found)
    return found
