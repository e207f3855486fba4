"""The columns in which other programs number their imputations and rows."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mami.arrays import Floats

STATA_FLAG = "_mi_miss"
STATA_SET = "_mi_m"
STATA_ROW = "_mi_id"

# By the column that numbers the sets, in lower case: the column that numbers the rows within a set.
_ROW_COLUMNS = {
    ".imp": ".id",  # mice
    "_imp": "_id",  # mice, through foreign::write.dta
    STATA_SET: STATA_ROW,
    "_mj": "_mi",  # Stata's ice and mim
    "imputation_": None,  # SPSS
    "imputati": None,  # the same, cut to eight letters in a portable file
    "_imputation_": None,  # SAS
    "_imputat": None,  # the same, in a version 5 transport file
    "_mult_": None,  # IVEware and SUDAAN
}
# Ordinary tables use these names too, so they count only where the rows are plainly copies of each other.
_AMBIGUOUS_NAMES = re.compile(r"(imp|imputation)([._ ]?(no|nr|num|number|id|index))?")
_R_PREFIX = re.compile(r"^x(?=_)")  # R's read.csv turns _mj into X_mj
_UNNAMED = ("", "Unnamed: 0")  # row names in a CSV file, as pandas reads them
_RENAMED = ("X", "...1")  # and as R's read.csv and read_csv do
_MOST_SETS = 2**31


def plain_name(name: object) -> str:
    return _R_PREFIX.sub("", str(name).lower())


def numbers_sets(name: object) -> bool:
    return plain_name(name) in _ROW_COLUMNS


def may_number_sets(name: object) -> bool:
    return _AMBIGUOUS_NAMES.fullmatch(plain_name(name)) is not None


def numbers_sets_or_rows(name: object) -> bool:
    """Whether another program keeps a column of this name for its own bookkeeping."""
    return plain_name(name) in (*_ROW_COLUMNS, *_ROW_COLUMNS.values(), STATA_FLAG)


def find_column(wanted: str | None, names: Iterable[str]) -> str | None:
    return next((name for name in names if plain_name(name) == wanted), None)


def row_column_of(set_column: str, names: Iterable[str]) -> str | None:
    return find_column(_ROW_COLUMNS[plain_name(set_column)], names)


def set_numbers(column: pd.Series) -> Floats:
    """Each row's set, or NaN where the value is not a whole number from 0."""
    if not pd.api.types.is_numeric_dtype(column):
        # SPSS labels set 0 "Original data", in the user's language.
        text = column.astype(str)
        is_original = text.str.contains("origin", case=False, na=False)
        column = pd.to_numeric(text.mask(is_original, "0"), errors="coerce")
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    is_whole = (numbers >= 0) & (numbers < _MOST_SETS) & (numbers == np.floor(numbers))
    return np.where(is_whole, numbers, np.nan)


def without_row_names(stacked: pd.DataFrame) -> pd.DataFrame:
    """A stacked table without the row names that it gained on its way through a CSV file."""
    name = stacked.columns[0]
    counts_rows = name in _RENAMED and np.array_equal(set_numbers(stacked[name]), np.arange(len(stacked)) + 1)
    if name in _UNNAMED or counts_rows:
        return stacked.iloc[:, 1:]
    return stacked
