"""What the command prints and the files that it writes."""

import glob
import io
import os
import sys
from pathlib import Path
from typing import Any

import mami
from mami.cli.flags import PLOT_KINDS
from mami.errors import MamiError, import_extra, listing, suggestion
from mami.files import writable_path, write_whole
from mami.report.text.display import printable

_TABLES = (".csv", ".xlsx", ".md", ".tex", ".docx", ".txt")
_PLOTS = (".png", ".pdf", ".svg")
_ENDINGS = (*_TABLES, *_PLOTS, ".html", ".mami")
_NEEDS = {".docx": ("docx", "word"), ".xlsx": ("openpyxl", "files")}
_DOTS_PER_INCH = 200
_TABLE_OPTIONS = ("unadjusted", "counts", "per", "report_exp")


def show(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except OSError as error:
        # Python would try the unwritten text again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
            raise MamiError(f"The standard output cannot be written ({error.strerror}).") from error


def check_outputs(outputs: list[str], plot: str | None, answers: list[str], inputs: list[str]) -> None:
    """Before the analysis, so that a slip does not cost it."""
    beside = [_answer_path(output, name) for output in outputs if _ending(output) in _TABLES for name in answers]
    for output in [*outputs, *beside]:
        target = writable_path(output, "--output")
        ending = _ending(output)
        if ending not in _ENDINGS:
            raise MamiError(f"--output: the ending of {output!r} names no format. Use one of {listing(_ENDINGS)}.")
        if any(_is_named_by(target, path) for path in inputs):
            raise MamiError(f"--output: {output} is also an input, and would be overwritten. Choose another name.")
        if ending in _NEEDS:
            import_extra(*_NEEDS[ending], f"Writing {ending}")
    if plot is None:
        return
    if plot not in PLOT_KINDS:
        raise MamiError(f"--plot={plot!r} is not known. {suggestion(plot, PLOT_KINDS)}")
    if not any(_ending(output) in _PLOTS for output in outputs):
        raise MamiError("--plot needs a file to draw in. Add --output with a .png, .pdf or .svg.")


def answer_text(answer: Any) -> str:
    if _is_exported(answer):
        return str(_paper_table(answer))
    return str(answer.to_string())


def write(result: "mami.Result", output: str, asked: dict[str, Any], answers: dict[str, Any]) -> None:
    ending = _ending(output)
    table_options = {name: asked[name] for name in _TABLE_OPTIONS if name in asked}
    if ending in _TABLES:
        result.table(**table_options).save(output)
        for name, answer in answers.items():
            _write_answer(answer, _answer_path(output, name))
    elif ending == ".html":
        # A report holds no rows of data.
        summaries = [answer for name, answer in answers.items() if name != "predict"]
        result.report(output, answers=summaries, **table_options)
    elif ending == ".mami":
        result.save(output)
    else:
        _write_plot(result, output, asked)


def _answer_path(output: str, name: str) -> str:
    """table.docx gives table-effect.docx. Predictions are data, so they are always CSV."""
    stem, ending = os.path.splitext(output)
    if name == "predict":
        ending = ".csv"
    return f"{stem}-{name.replace('_', '-')}{ending}"


def _is_exported(answer: Any) -> bool:
    return hasattr(type(answer), "save")


def _paper_table(answer: Any) -> Any:
    if hasattr(type(answer), "table"):
        return answer.table()
    return answer


def _write_answer(answer: Any, path: str) -> None:
    if path.endswith("-predict.csv"):
        write_whole(path, answer.to_csv(lineterminator="\n").encode("utf-8-sig"), "--output")
    else:
        answer.save(path)


def _write_plot(result: "mami.Result", output: str, asked: dict[str, Any]) -> None:
    import matplotlib

    kind = asked.get("plot")
    options: dict[str, Any] = {"which": asked.get("which"), "term": asked.get("term")}
    if kind in (None, "bootstrap", "forest"):
        options["per"] = asked.get("per")
    elif kind == "effect":
        options["term"] = asked.get("term", asked.get("effect"))
    elif kind == "survival":
        options["newdata"] = asked.get("predict")
    elif kind == "calibration":
        options["newdata"] = asked.get("validate_on")
        options["time"] = asked.get("time")
    matplotlib.use("Agg")
    image = io.BytesIO()
    figure: Any = result.plot(kind=kind, plots_p_page=_on_one_page(result, kind), **options)
    figure.savefig(image, format=_ending(output)[1:], dpi=_DOTS_PER_INCH)
    write_whole(output, image.getvalue(), "--output")


def _on_one_page(result: "mami.Result", kind: str | None) -> str | None:
    """A file takes one figure, where many densities would come in several."""
    if kind in (None, "bootstrap") and result.boot_results is not None:
        return "Everything"
    return None


def _ending(output: str) -> str:
    return Path(output).suffix.lower()


def _is_named_by(target: Path, path: str) -> bool:
    """`path` may be a pattern such as imp*.csv, which the shell did not expand."""
    path = os.path.expanduser(path)
    return any(target == Path(os.path.realpath(name)) for name in [path, *glob.glob(path)])
