"""Turns parsed flags into calls of the package, and writes what was asked for."""

import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import mami
from mami.cli import demo, imputing
from mami.cli.answers import REPEATING, answer, answer_names, check_questions
from mami.cli.compiling import compile_everything
from mami.cli.describing import first_table, overview
from mami.cli.flags import OUTPUT, PLOT_KINDS, QUESTIONS, READING, SHIFTING, Asked, dashed, typed
from mami.cli.messages import CommandError, in_flags
from mami.cli.outputs import (
    ENDINGS,
    PLOTS,
    TABLE_OPTIONS,
    TABLES,
    answer_text,
    check_outputs,
    ending_of,
    show,
    write,
    write_figure,
)
from mami.cli.reading import column_names_of, read_data, read_new_patients
from mami.errors import MamiError, warn

_DESCRIBING = ("by", "id", "sweights", "fweights", "where", "labels", "digits", "caption")
_NEW_PATIENTS = ("predict", "validate_on")


def run(given: dict[str, Any]) -> None:
    files = given.pop("files")
    if files == ["compile"]:
        if given:
            raise MamiError("mami compile takes no flags. To analyse a file of that name, write ./compile.")
        compile_everything()
    elif files[0] in _COMMANDS and (len(files) > 1 or not os.path.exists(files[0])):
        if len(files) == 1:
            raise MamiError(f"mami {files[0]} needs a file, as in: mami {files[0]} patients.xlsx")
        _COMMANDS[files[0]](files[1:], given)
    else:
        _analyse_and_answer(files, given)


def _describe(files: list[str], given: dict[str, Any]) -> None:
    """`mami describe`: the variables and their missing values; with --by or a file to write, a paper's first table."""
    outputs = given.pop("output", [])
    check_outputs(outputs, (*TABLES, *PLOTS, ".html"), files)
    data = read_data(files, _take(given, READING))
    asked = Asked(typed(given, column_names_of(data)))
    show(overview(data))
    if set(_DESCRIBING) & set(asked) or any(ending_of(output) not in PLOTS for output in outputs):
        table = first_table(data, asked.use(*_DESCRIBING))
        show(f"\n{table}")
    for output in outputs:
        if ending_of(output) in PLOTS:
            write_figure(mami.missingness(data).plot, output)
        else:
            table.save(output)
    _note_unused(asked)


def _impute(files: list[str], given: dict[str, Any]) -> None:
    """`mami impute`: save the imputations, with the original data as set 0."""
    outputs = given.pop("output", [])
    if not outputs:
        raise MamiError("mami impute needs a file to write. Add --output imputed.csv, .dta or .sav.")
    check_outputs(outputs, imputing.ENDINGS, files, given.get("plot"), imputing.PLOT_KINDS)
    data = read_data(files, _take(given, READING))
    asked = Asked(typed(given, column_names_of(data)))
    imputed = _shifted(imputing.impute(data, asked.use(*imputing.IMPUTING)), asked.use(*SHIFTING))
    show(replace(imputed, notes=()).summary())
    print(f"mami: the seed was {imputed.seed}.", file=sys.stderr)
    for output in outputs:
        imputing.write_imputations(imputed, data, output, asked.use("plot").get("plot"))
    _note_unused(asked)


_COMMANDS: dict[str, Callable[[list[str], dict[str, Any]], None]] = {"describe": _describe, "impute": _impute}


def _analyse_and_answer(files: list[str], given: dict[str, Any]) -> None:
    outputs = given.pop("output", [])
    inputs = [*files, *(given[name] for name in (*_NEW_PATIENTS, "X_org", "checkpoint") if name in given)]
    check_questions(given)
    check_outputs(outputs, ENDINGS, inputs, given.get("plot"), PLOT_KINDS, answer_names(given))
    is_saved = len(files) == 1 and files[0].lower().endswith(".mami")
    has_data_file = not is_saved and files != ["demo"]
    reading = _take(given, READING)
    if not has_data_file and not {*_NEW_PATIENTS, "X_org"} & set(given):
        _note_unused(Asked(reading))
    if "X_org" in given:
        given["X_org"] = read_data([given["X_org"]], reading)
    for name in _NEW_PATIENTS:
        if name in given and (given[name] in files or not has_data_file):
            given[name] = read_data([given[name]], reading)
        elif name in given:
            given[name] = read_new_patients(given[name], reading)
    questions = _take(given, QUESTIONS | OUTPUT)
    if is_saved:
        questions |= _take(given, ("report_exp",))
        result = _load(files[0], given)
    else:
        result = _analyse(files, reading, given, repeats="validate" in questions or "effect_B" in questions)
        _take(given, ("X_org", "imputer"))  # a fresh result knows them
    asked = Asked(typed(questions | _take(given, REPEATING), list(result._fitted.coding.model.columns)))
    if not is_saved:
        asked.use(*REPEATING)
    show(_printout(result, with_truth=files == ["demo"] and "formula" not in given))
    _answer_and_write(result, outputs, asked)
    _note_unused(asked)


def _take(given: dict[str, Any], flags: Iterable[str]) -> dict[str, Any]:
    return {name: given.pop(name) for name in flags if name in given}


def _note_unused(asked: Asked) -> None:
    for name in asked.unused():
        warn(f"{dashed(name)} has no effect on what was asked for.")


def _analyse(files: list[str], reading: dict[str, Any], given: dict[str, Any], repeats: bool) -> "mami.Result":
    """`repeats` says that an answer will repeat the analysis in resamples."""
    if files == ["demo"]:
        print(demo.INTRODUCTION, file=sys.stderr)
        data, given = demo.demo_call(given)
    else:
        data = read_data(files, reading)
    arguments = typed(given, column_names_of(data))
    shifting = _take(arguments, SHIFTING)
    if shifting and len(data) == 1 and data.original is None:
        data = _imputed_first(data, arguments)
    result = mami.mami(_shifted(data, shifting), **arguments)
    is_bootstrapped = result.setup.inference == "+boot"
    if "imputer" in arguments and not (is_bootstrapped or repeats or len(data) < result.setup.M or "m" in given):
        warn("--impute has no effect, since the analysed data have no missing value.")
    elif is_bootstrapped or "imputer" in given:
        print(f"mami: the seed was {result.setup.seed}.", file=sys.stderr)
    return result


def _imputed_first(data: "mami.Imputations", arguments: dict[str, Any]) -> "mami.Imputations":
    """Imputations to shift. What only makes them leaves `arguments`, and their seed joins it."""
    if "imputer" not in arguments:
        raise MamiError("--shift moves imputed values. Give imputed data, or add --impute smcfcs.")
    own = {"outcome": [1]} if "formula" not in arguments else {}
    own |= {name: arguments[name] for name in imputing.IMPUTING if name in arguments}
    if "sweights" in own or "survey_strata" in own:  # a survey's variance needs the units outside --where too
        own.pop("where", None)
    imputed = imputing.impute(data, own)
    _take(arguments, ("imputer", "m", "auxiliary"))
    arguments["seed"] = imputed.seed
    return imputed


def _shifted(data: "mami.Imputations", shifting: dict[str, Any]) -> "mami.Imputations":
    if "shift" not in shifting:
        return data
    if "shift_where" in shifting:
        return data.shift(shifting["shift"], where=shifting["shift_where"])
    return data.shift(shifting["shift"])


def _load(file: str, given: dict[str, Any]) -> "mami.Result":
    for name in given:
        if name not in REPEATING:
            raise MamiError(f"{file} is a finished result, which {dashed(name)} cannot change. Give the data instead.")
    result = mami.load(file)
    for note in result.notes:
        warn(note)
    return result


def _printout(result: "mami.Result", with_truth: bool) -> str:
    """Without the notes, which are on standard error already."""
    printout = result._printout()
    if with_truth:
        printout = demo.beside_the_truth(printout, result)
    notes = {f"Note: {note}" for note in result.notes}
    return replace(printout, footnotes=[in_flags(line) for line in printout.footnotes if line not in notes]).text()


def _answer_and_write(result: "mami.Result", outputs: list[str], asked: Asked) -> None:
    """A refused question or file does not cost the others, since the analysis may have been long."""
    answers = {}
    refusals = []
    if any(asked.get(name) for name in TABLE_OPTIONS):
        try:
            show(f"\n{answer_text(result.table(**asked.use(*TABLE_OPTIONS)), asked)}")
        except MamiError as error:
            refusals.append(in_flags(str(error)))
    for name in answer_names(asked):
        try:
            answers[name] = answer(name, result, asked)
        except MamiError as error:
            refusals.append(f"{dashed(name)}: {in_flags(str(error), name)}")
        else:
            show(f"\n{answer_text(answers[name], asked, name)}")
    for output in outputs:
        try:
            write(result, output, asked, answers)
        except MamiError as error:
            refusals.append(in_flags(str(error)))
    if refusals:
        raise CommandError(" ".join(dict.fromkeys(refusals)))
