"""Turns parsed flags into a call of `mami()`, and writes what was asked for."""

import os
import sys
from dataclasses import replace
from typing import Any

import mami
from mami.cli.compiling import compile_everything
from mami.cli.flags import READING
from mami.cli.outputs import check_outputs, show, write
from mami.cli.words import typed
from mami.errors import MamiError

_DEMO = {
    "formula": "Surv(futime, dead) ~ . - patient - cd4slope6",
    "imputer": "amelia",
    "inference": "+boot",
    "B": 200,
    "report_exp": True,
    "seed": 1,
    "ncores": min(os.cpu_count() or 1, 4),
    "print_time": True,
}


def run(given: dict[str, Any]) -> None:
    files = given.pop("files")
    if files == ["compile"]:
        if given:
            raise MamiError("mami compile takes no flags. To analyse a file of that name, write ./compile.")
        compile_everything()
        return
    outputs = given.pop("output", [])
    plot = given.pop("plot", None)
    check_outputs(outputs, plot, [*files, *(given[name] for name in ("X_org", "checkpoint") if name in given)])
    result = _analyse(files, given)
    try:
        for output in outputs:
            write(result, output, plot)
    finally:
        show(_without_notes(result))


def _analyse(files: list[str], given: dict[str, Any]) -> "mami.Result":
    reading = {name: given.pop(name) for name in READING if name in given}
    if files == ["demo"]:
        print("A simulated HIV cohort: imputing, averaging Cox models, and bootstrapping.", file=sys.stderr)
        data = mami.Imputations([mami.datasets.hiv_cohort()])
        given = _DEMO | given
    else:
        data = _read(files, reading)
    if "X_org" in given:
        given["X_org"] = _read([given["X_org"]], reading)
    names = [str(name) for name in data.imputations[0].columns]
    result = mami.mami(data, **typed(given, names))
    if result.setup.inference == "+boot" or "imputer" in given:
        print(f"mami: the seed was {result.setup.seed}.", file=sys.stderr)
    return result


def _read(files: list[str], options: dict[str, Any]) -> "mami.Imputations":
    data = mami.read(files, **options)
    if isinstance(data, mami.Imputations):
        return data
    return mami.Imputations([data], notes=data.attrs["notes"])


def _without_notes(result: "mami.Result") -> str:
    """The printout, less the notes that are on standard error already."""
    printout = result._printout()
    notes = {f"Note: {note}" for note in result.notes}
    return replace(printout, footnotes=[line for line in printout.footnotes if line not in notes]).text()
