"""What the command prints and the files that it writes."""

import glob
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mami
from mami.cli.answers import new_patients, values_of
from mami.cli.flags import Asked
from mami.errors import MamiError, import_extra, listing, suggestion, warn
from mami.files import as_inert_text, writable_path, write_whole
from mami.report.plots.kinds import PLOTS as KINDS
from mami.report.text.display import printable

TABLES = (".csv", ".xlsx", ".md", ".tex", ".docx", ".txt")
PLOTS = (".png", ".pdf", ".svg")
ENDINGS = (*TABLES, *PLOTS, ".html", ".mami")
TABLE_OPTIONS = ("unadjusted", "counts", "per", "labels", "p_values", "digits", "caption", "report_exp")

_NEEDS = {".docx": ("docx", "word"), ".xlsx": ("openpyxl", "files")}
_NEEDS |= dict.fromkeys((".dta", ".sav"), ("pyreadstat", "files"))
_DOTS_PER_INCH = 200
# These are data and no tables for a paper, so they are always written as CSV.
_PLAIN_ANSWERS = ("predict", "conditional", "steps", "variance_components")


def show(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except OSError as error:
        # Python would try the unwritten text again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
            raise MamiError(f"The standard output cannot be written ({error.strerror}).") from error


def check_outputs(
    outputs: list[str],
    endings: Sequence[str],
    inputs: list[str],
    plot: str | None = None,
    kinds: Sequence[str] = (),
    answers: Sequence[str] = (),
) -> None:
    """Refuse files that cannot be written before the analysis, so that a slip does not cost it."""
    beside = [_answer_path(output, name) for output in outputs if ending_of(output) in TABLES for name in answers]
    for output in [*outputs, *beside]:
        target = writable_path(output, "--output")
        ending = ending_of(output)
        if ending not in endings:
            raise MamiError(f"--output: the ending of {output!r} names no format. Use one of {listing(endings)}.")
        if any(_is_named_by(target, path) for path in inputs):
            raise MamiError(f"--output: {output} is also an input, and would be overwritten. Choose another name.")
        if ending in _NEEDS:
            import_extra(*_NEEDS[ending], f"Writing {ending}")
    if plot is None:
        return
    if plot not in kinds:
        raise MamiError(f"--plot={plot!r} is not known. {suggestion(plot, kinds)}")
    if not any(ending_of(output) in PLOTS for output in outputs):
        raise MamiError("--plot needs a file to draw in. Add --output with a .png, .pdf or .svg.")


def answer_text(answer: Any, asked: Asked, name: str | None = None) -> str:
    if hasattr(type(answer), "save"):
        return str(_paper_table(answer, asked))
    if name == "predict":
        return f"{answer.to_string()}\n\nStd.Error is on the {answer.attrs['error_scale']} scale."
    return str(answer.to_string())


def write(result: "mami.Result", output: str, asked: Asked, answers: dict[str, Any]) -> None:
    ending = ending_of(output)
    if ending in TABLES:
        result.table(**asked.use(*TABLE_OPTIONS)).save(output)
        for name, answer in answers.items():
            _write_answer(name, answer, _answer_path(output, name), asked)
    elif ending == ".html":
        # A report holds no rows of data.
        summaries = [answer for name, answer in answers.items() if name not in _PLAIN_ANSWERS]
        result.report(output, answers=summaries, **asked.use(*TABLE_OPTIONS))
    elif ending == ".mami":
        _save(result, output, asked)
    else:
        write_figure(lambda: _plot(result, asked), output)


def write_figure(draw: Callable[[], Any], output: str) -> None:
    import matplotlib

    matplotlib.use("Agg")
    image = io.BytesIO()
    draw().savefig(image, format=ending_of(output)[1:], dpi=_DOTS_PER_INCH)
    write_whole(output, image.getvalue(), "--output")


def csv_bytes(frame: Any, encoding: str = "utf-8-sig") -> bytes:
    """A frame without its index, and with its text kept from being run. A byte-order mark tells Excel the encoding."""

    def inert(cell: object) -> object:
        return as_inert_text(cell) if isinstance(cell, str) else cell

    frame = frame.rename(columns=inert)
    for place, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            frame.isetitem(place, column.astype(object).map(inert))
    return frame.to_csv(index=False, lineterminator="\n").encode(encoding)


def _save(result: "mami.Result", output: str, asked: Asked) -> None:
    if asked.use("no_data"):
        result.save(output, data=False)
        return
    result.save(output)
    warn(f"{output} holds the patients' rows and labels, so guard it like the data. To share a model, add --no-data.")


def _answer_path(output: str, name: str) -> str:
    """table.docx gives table-effect.docx."""
    stem, ending = os.path.splitext(output)
    if name in _PLAIN_ANSWERS:
        ending = ".csv"
    return f"{stem}-{name.replace('_', '-')}{ending}"


def _paper_table(answer: Any, asked: Asked) -> Any:
    if isinstance(answer, mami.Answer):
        return answer.table(**asked.use("digits"))
    return answer


def _write_answer(name: str, answer: Any, path: str, asked: Asked) -> None:
    if name not in _PLAIN_ANSWERS:
        _paper_table(answer, asked).save(path)
        return
    frame = answer.reset_index(allow_duplicates=True)
    if name == "predict":
        frame["Scale of Std.Error"] = answer.attrs["error_scale"]
    write_whole(path, csv_bytes(frame), "--output")


def _plot(result: "mami.Result", asked: Asked) -> Any:
    kind = asked.use("plot").get("plot")
    _, taken = KINDS[kind or "forest"]
    options = asked.use("labels", *taken)
    exposure = asked.get("effect", asked.get("contrast"))
    if "term" in taken and exposure:
        options.setdefault("term", exposure)
    if "values" in taken:
        options |= values_of(options.get("term", ""), result, asked)
    if kind == "survival" and "by" not in options:
        options["newdata"] = new_patients(result, asked)
    elif "newdata" in taken and kind != "survival":
        options["newdata"] = asked.get("validate_on")
    return result.plot(kind=kind, plots_p_page=_on_one_page(result, kind), **options)


def _on_one_page(result: "mami.Result", kind: str | None) -> str | None:
    """A file takes one figure, where many densities would come in several."""
    if kind in (None, "bootstrap") and result.boot_results is not None:
        return "Everything"
    return None


def ending_of(output: str) -> str:
    return Path(output).suffix.lower()


def _is_named_by(target: Path, path: str) -> bool:
    """`path` may be a pattern such as imp*.csv, which the shell did not expand."""
    path = os.path.expanduser(path)
    return any(target == Path(os.path.realpath(name)) for name in [path, *glob.glob(path)])
