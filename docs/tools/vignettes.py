"""A MkDocs hook that runs each vignette and makes it a page, with its output and figures.

One that fails stops the build. With MAMI_SKIP_VIGNETTES=1 the pages show only their text and code.
"""

import contextlib
import io
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import jupytext
import matplotlib
from examples import TOP, printed_by
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import mami

_DOTS_PER_INCH = 110


def on_files(files: Files, config: MkDocsConfig) -> Files:
    matplotlib.use("Agg")
    for script in sorted(TOP.glob("vignettes/*.py")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for name, content in _page_and_figures(script):
                files.append(File.generated(config, f"vignettes/{name}", content=content))
    return files


def _page_and_figures(script: Path) -> Iterator[tuple[str, str | bytes]]:
    """A cell shows a figure by naming it `figure`."""
    names: dict[str, object] = {"__file__": str(script)}
    parts = []
    for number, cell in enumerate(jupytext.read(script).cells):
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            continue
        parts.append(f"```python\n{cell.source}\n```")
        if os.environ.get("MAMI_SKIP_VIGNETTES"):
            continue
        output = _output_with_notes(cell.source, script, names)
        if output:
            parts.append(f"```text\n{output}```")
        figure = names.pop("figure", None)
        if figure is not None:
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
            parts.append(f"![The figure that the code above draws]({script.stem}-{number}.png)")
            yield f"{script.stem}-{number}.png", image.getvalue()
    yield f"{script.stem}.md", "\n\n".join(parts)


def _output_with_notes(code: str, script: Path, names: dict[str, object]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mami.MamiWarning)
        output = printed_by(code, script, names)
    notes = dict.fromkeys(f"MamiWarning: {one.message}\n" for one in caught if one.category is mami.MamiWarning)
    return "".join(notes) + output
