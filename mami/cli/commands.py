"""Turns parsed flags into a call of `mami()`, and writes what was asked for."""

import io
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mami import datasets
from mami.api.analysis import mami
from mami.api.result import Result
from mami.checks import choice
from mami.cli.flags import READING
from mami.errors import MamiError, import_extra, listing
from mami.files import writable_path, write_whole
from mami.inputs.files import read
from mami.inputs.imputations import Imputations
from mami.inputs.table import frame_names

_COLUMN_LISTS = ("outcome", "var_remove", "add_factor", "add_stratum", "id", "offset")
_NUMBER_LISTS = ("m_lim", "prior_param", "penalty_factor", "lambdas")
_TABLES, _PLOTS = (".csv", ".xlsx", ".md", ".tex", ".docx", ".txt"), (".png", ".pdf", ".svg")
_NEEDS = {".docx": ("docx", "word"), ".xlsx": ("openpyxl", "files")}
_DEMO = {
    "formula": "Surv(futime, dead) ~ . - patient - cd4slope6", "imputer": "amelia", "inference": "+boot", "B": 200,
    "report_exp": True, "seed": 1, "ncores": min(os.cpu_count() or 1, 4), "print_time": True,
}  # fmt: skip


def run(given: dict[str, Any]) -> None:
    files, outputs, plot = given.pop("files"), given.pop("output", []), given.pop("plot", None)
    _check_outputs(outputs, plot, [*files, *(given[name] for name in ("X_org", "checkpoint") if name in given)])
    reading = {name: given.pop(name) for name in READING if name in given}
    if files == ["demo"]:
        print("A simulated HIV cohort with gaps: imputing, averaging Cox models, and bootstrapping.", file=sys.stderr)
        data, given = Imputations([datasets.hiv_cohort()]), _DEMO | given
    else:
        data = _read(files, reading)
    if "X_org" in given:
        given["X_org"] = _read([given["X_org"]], reading)
    if "aweights" in given:
        given["aweights"] = _column(given["aweights"], frame_names(data.imputations[0]))
    result = mami(data, **_typed(given, frame_names(data.imputations[0])))
    printout = result._printout()
    notes = {f"Note: {note}" for note in result.notes}  # they are on standard error already
    if result.setup.inference == "+boot" or "imputer" in given:
        print(f"mami: the seed was {result.setup.seed}.", file=sys.stderr)
    try:
        for output in outputs:
            _write(result, output, plot)
    finally:
        print(replace(printout, footnotes=[line for line in printout.footnotes if line not in notes]).text())


def _read(files: list[str], options: dict[str, Any]) -> Imputations:
    data = read(files[0] if len(files) == 1 else files, **options)
    return Imputations([data], notes=tuple(data.attrs.get("notes", ()))) if isinstance(data, pd.DataFrame) else data


def _column(word: str, names: list[str]) -> str | int:
    return int(word) if word.isdecimal() and word not in names else word


def _columns(words: list[str], names: list[str], separator: str = ",") -> list[str | int]:
    """A word that is a column's name is never split, nor read as a position."""
    parts = [part for word in words for part in ([word] if word in names else map(str.strip, word.split(separator)))]
    return [_column(part, names) for part in parts if part]


def _typed(given: dict[str, Any], names: list[str]) -> dict[str, Any]:
    typed = dict(given)
    for name, words in given.items():
        if name in _COLUMN_LISTS:
            typed[name] = _columns(words, names)
        elif name in _NUMBER_LISTS:
            typed[name] = [number for word in words for number in word]
        elif name == "fixed":
            typed[name] = [
                term for word in words for term in ([word] if word in names or "(" in word else word.split(","))
            ]
        elif name == "add_interaction":
            typed[name] = [_columns([word], names, ":" if ":" in word else ",") for word in words]
    return typed


def _check_outputs(outputs: list[str], plot: str | None, inputs: list[str]) -> None:
    """Before the analysis, so that a slip does not cost it."""
    endings = (*_TABLES, *_PLOTS, ".html", ".mami")
    for output in outputs:
        target, ending = writable_path(output, "--output"), Path(output).suffix.lower()
        if ending not in endings:
            raise MamiError(f"--output: the ending of {output!r} names no format. Use one of {listing(endings)}.")
        if any(target == Path(os.path.realpath(path)) for path in inputs):
            raise MamiError(f"--output: {output} is also an input, and would be overwritten. Choose another name.")
        if ending in _NEEDS:
            import_extra(*_NEEDS[ending], f"Writing {ending}")
    if plot is not None:
        choice("--plot", plot, ("bootstrap", "forest", "importance", "models"))
        if not any(Path(output).suffix.lower() in _PLOTS for output in outputs):
            raise MamiError("--plot needs a file to draw in. Add --output with a .png, .pdf or .svg.")


def _write(result: Result, output: str, plot: str | None) -> None:
    ending = Path(output).suffix.lower()
    if ending in _TABLES:
        result.table().save(output)
    elif ending == ".html":
        result.report(output)
    elif ending == ".mami":
        result.save(output)
    else:
        import matplotlib

        matplotlib.use("Agg")
        image = io.BytesIO()
        result.plot(kind=plot).savefig(image, format=ending[1:], dpi=200)
        write_whole(output, image.getvalue(), "--output")
