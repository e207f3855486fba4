"""`mami impute`: imputations from the analysis model, as one long table for other programs."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import mami
from mami.api.imputations import as_public
from mami.cli.flags import GROUPS, dashed
from mami.cli.outputs import PLOTS, csv_bytes, ending_of, write_figure
from mami.errors import MamiError, import_extra, listing, warn
from mami.files import write_whole
from mami.inputs.dates import SECONDS_A_DAY, to_dates

IMPUTING = (*GROUPS["the model"], "auxiliary", "imputer", "m", "seed", "ncores", "r_compat")
ENDINGS = (".csv", ".dta", ".sav", *PLOTS)
PLOT_KINDS = ("values", "trace")

_WITHOUT_MODEL = ("imputer", "m", "seed", "r_compat")
# What each program calls the columns that number the sets and the rows.
_NUMBERING = {".csv": (".imp", ".id"), ".dta": ("_mj", "_mi"), ".sav": ("Imputation_", None)}
_LONGEST_STATA_NAME = 32


def impute(data: "mami.Imputations", arguments: dict[str, Any]) -> "mami.Imputations":
    """Impute one table as an analysis with these arguments would."""
    if len(data) > 1 or data.original is not None:
        raise MamiError("The data are imputed already. Give the table with its missing values.")
    if "fweights" in arguments:
        raise MamiError("--fweights repeats rows, which saved or shifted imputations cannot. Give a row a person.")
    imputer = arguments.get("imputer", "smcfcs")
    if not {"formula", "outcome"} & set(arguments):
        return _without_model(data.imputations[0], imputer, arguments)
    result = mami.mami(data, method="full", **(arguments | {"imputer": imputer}))
    source = result._origin.source if result._origin else data
    if source.original is None:
        raise MamiError("No value is missing in the model's columns, so there is nothing to impute.")
    return as_public(replace(source, seed=result.setup.seed))


def _without_model(frame: pd.DataFrame, imputer: str, arguments: dict[str, Any]) -> "mami.Imputations":
    unusable = [dashed(name) for name in arguments if name not in _WITHOUT_MODEL]
    if imputer != "mice" or unusable:
        raise MamiError(
            f"{listing(unusable) or imputer} needs the analysis model. Give it with --formula; only --impute mice "
            "does without."
        )
    return mami.mice(frame, **{name: value for name, value in arguments.items() if name != "imputer"})


def write_imputations(imputed: "mami.Imputations", data: "mami.Imputations", output: str, plot: Any) -> None:
    """Write a plot or a long table of what was `imputed` from `data`."""
    ending = ending_of(output)
    if ending in PLOTS:
        write_figure(lambda: imputed.plot(kind=plot or "values"), output)
        return
    sets, rows = _NUMBERING[ending]
    long = _with_dates(imputed.long(include=True), data.imputations[0])
    long = long.rename(columns={".imp": sets, ".id": rows or ".id"})
    if ending == ".csv":
        write_whole(output, _as_csv(long), "--output")
    else:
        write_whole(output, _as_statistical(long.drop(columns=".id", errors="ignore"), ending), "--output")


def _with_dates(long: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """A model takes dates as days, which become dates again."""
    for name in given.select_dtypes("datetime").columns.intersection(long.select_dtypes("number").columns):
        long[name] = to_dates(long[name].to_numpy() * SECONDS_A_DAY)
    return long


def _as_csv(long: pd.DataFrame) -> bytes:
    """R takes an empty cell of text for a level, so missing text is NA. It takes a byte-order mark for a letter."""
    text = [name for name in long if long[name].dtype.kind == "O"]
    ordered = [name for name in text if _has_own_order(long[name])]
    if ordered:
        warn(
            f"A CSV file does not keep that {listing(ordered)} are categories in their own order. Say so again with "
            "factor() in the formula, or write a .dta or .sav file."
        )
    for name in text:
        long[name] = long[name].astype(object).where(long[name].notna(), "NA")
    return csv_bytes(long, encoding="utf-8")


def _has_own_order(column: pd.Series) -> bool:
    if column.dtype.name != "category":
        return False
    levels = list(map(str, column.cat.categories))
    return column.cat.ordered or levels != sorted(levels) or any(level.isdecimal() for level in levels)


def _as_statistical(long: pd.DataFrame, ending: str) -> bytes:
    """For Stata or SPSS, with categories as labelled codes."""
    readstat = import_extra("pyreadstat", "files", f"Writing {ending}")
    long = long.set_axis(_legal_names(list(long.columns), ending), axis=1)
    labels = {}
    for name, column in long.items():
        if column.dtype.kind == "O" and (column.dtype.name == "category" or 2 * column.nunique() < _set_size(long)):
            categories = pd.Categorical(column)
            labels[name] = dict(enumerate(map(str, categories.categories), start=1))
            long[name] = pd.Series(categories.codes + 1.0).where(column.notna())
        elif column.dtype.kind == "m":
            long[name] = column / pd.Timedelta(days=1)
        elif column.dtype.kind in "biu":
            long[name] = column.astype(float)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"imputed{ending}"
        try:
            getattr(readstat, f"write_{ending[1:]}")(long, str(path), variable_value_labels=labels)
        except (readstat.ReadstatError, readstat.PyreadstatError) as error:
            raise MamiError(f"--output: these data cannot be written as {ending} ({error}). Use .csv.") from error
        return path.read_bytes()


def _set_size(long: pd.DataFrame) -> int:
    return int((long.iloc[:, 0] == 0).sum())


def _legal_names(names: list[str], ending: str) -> list[str]:
    """SPSS allows points in a name, and Stata does not."""
    illegal = r"\W" if ending == ".dta" else r"[^\w.]|\.$"
    legal = [re.sub(r"^(?=\d)", "v", re.sub(illegal, "_", name))[:_LONGEST_STATA_NAME] for name in names]
    if len(set(legal)) < len(legal):
        raise MamiError(f"--output: the columns' names differ only in what a {ending} file does not allow. Use .csv.")
    changed = [f"{old!r} is {new!r}" for old, new in zip(names, legal, strict=True) if old != new]
    if changed:
        warn(f"In the {ending} file, {', '.join(changed)}.")
    return legal
