"""What the command prints and the files that it writes."""

import glob
import io
import os
import sys
from pathlib import Path

import mami
from mami.errors import MamiError, import_extra, listing, suggestion
from mami.files import writable_path, write_whole
from mami.report.text.terminal import printable

PLOT_KINDS = ("bootstrap", "forest", "importance", "models")

_TABLES = (".csv", ".xlsx", ".md", ".tex", ".docx", ".txt")
_PLOTS = (".png", ".pdf", ".svg")
_ENDINGS = (*_TABLES, *_PLOTS, ".html", ".mami")
_NEEDS = {".docx": ("docx", "word"), ".xlsx": ("openpyxl", "files")}
_DOTS_PER_INCH = 200


def show(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except OSError as error:
        # Python would try the unwritten text again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
            raise MamiError(f"The standard output cannot be written ({error.strerror}).") from error


def check_outputs(outputs: list[str], plot: str | None, inputs: list[str]) -> None:
    """Before the analysis, so that a slip does not cost it."""
    for output in outputs:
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


def write(result: "mami.Result", output: str, plot: str | None) -> None:
    ending = _ending(output)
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
        result.plot(kind=plot).savefig(image, format=ending[1:], dpi=_DOTS_PER_INCH)
        write_whole(output, image.getvalue(), "--output")


def _ending(output: str) -> str:
    return Path(output).suffix.lower()


def _is_named_by(target: Path, path: str) -> bool:
    """`path` may be a pattern such as imp*.csv, which the shell did not expand."""
    path = os.path.expanduser(path)
    return any(target == Path(os.path.realpath(name)) for name in [path, *glob.glob(path)])
