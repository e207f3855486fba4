"""Turns parsed flags into a call of `mami()`, and writes what was asked for."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import mami
from mami.cli import demo
from mami.cli.answers import REPEATING, answer, answer_names, check_questions
from mami.cli.compiling import compile_everything
from mami.cli.flags import OUTPUT, QUESTIONS, READING, dashed, typed
from mami.cli.outputs import answer_text, check_outputs, show, write
from mami.errors import MamiError, warn

_FURTHER_FILES = ("X_org", "predict", "validate_on")


def run(given: dict[str, Any]) -> None:
    files = given.pop("files")
    if files == ["compile"]:
        if given:
            raise MamiError("mami compile takes no flags. To analyse a file of that name, write ./compile.")
        compile_everything()
        return
    reading = _take(given, READING)
    outputs = given.pop("output", [])
    inputs = [*files, *(given[name] for name in (*_FURTHER_FILES, "checkpoint") if name in given)]
    check_questions(given)
    check_outputs(outputs, given.get("plot"), answer_names(given), inputs)
    for name in _FURTHER_FILES:
        if name in given:
            given[name] = _read([given[name]], reading)
    asked = _take(given, QUESTIONS | OUTPUT)
    if "per" in asked:
        asked["per"] = dict(asked["per"])
    if len(files) == 1 and files[0].lower().endswith(".mami"):
        asked |= _take(given, ("report_exp",))
        result = _load(files[0], given)
    else:
        result = _analyse(files, reading, given)
        _take(given, ("X_org", "imputer"))  # a fresh result knows them
    show(_printout(result, with_truth=files == ["demo"] and "formula" not in given))
    _answer_and_write(result, outputs, asked, _take(given, REPEATING))


def _take(given: dict[str, Any], flags: Iterable[str]) -> dict[str, Any]:
    return {name: given.pop(name) for name in flags if name in given}


def _analyse(files: list[str], reading: dict[str, Any], given: dict[str, Any]) -> "mami.Result":
    if files == ["demo"]:
        print(demo.INTRODUCTION, file=sys.stderr)
        data, given = demo.demo_call(given)
    else:
        data = _read(files, reading)
    names = [str(name) for name in data.imputations[0].columns]
    result = mami.mami(data, **typed(given, names))
    if result.setup.inference == "+boot" or "imputer" in given:
        print(f"mami: the seed was {result.setup.seed}.", file=sys.stderr)
    return result


def _load(file: str, given: dict[str, Any]) -> "mami.Result":
    for name in given:
        if name not in REPEATING:
            raise MamiError(f"{file} is a finished result, which {dashed(name)} cannot change. Give the data instead.")
    result = mami.load(file)
    for note in result.notes:
        warn(note)
    return result


def _read(files: list[str], options: dict[str, Any]) -> "mami.Imputations":
    data = mami.read(files, **options)
    if isinstance(data, mami.Imputations):
        return data
    return mami.Imputations([data], notes=data.attrs["notes"])


def _printout(result: "mami.Result", with_truth: bool) -> str:
    """Without the notes, which are on standard error already."""
    printout = result._printout()
    if with_truth:
        printout = demo.beside_the_truth(printout, result)
    notes = {f"Note: {note}" for note in result.notes}
    return replace(printout, footnotes=[line for line in printout.footnotes if line not in notes]).text()


def _answer_and_write(
    result: "mami.Result", outputs: list[str], asked: dict[str, Any], repeating: dict[str, Any]
) -> None:
    """A refused question or file does not cost the others, since the analysis may have been long."""
    answers = {}
    refusals = []
    for name in answer_names(asked):
        try:
            answers[name] = answer(name, result, asked, repeating)
        except MamiError as error:
            refusals.append(f"{dashed(name)}: {error}")
        else:
            show(f"\n{answer_text(answers[name])}")
    for output in outputs:
        try:
            write(result, output, asked, answers)
        except MamiError as error:
            refusals.append(str(error))
    if refusals:
        raise MamiError(" ".join(dict.fromkeys(refusals)))
