"""The table for a paper, and the ways out of Python."""

from pathlib import Path
from typing import Any

import pandas as pd

from mami.checks import flag
from mami.errors import MamiError, listing
from mami.files import writable_path, write_whole
from mami.report import table_markup as markup
from mami.report import table_office as office
from mami.report.table_content import Content
from mami.report.terminal import printable

_FORMATS = {
    ".md": markup.markdown,
    ".tex": markup.latex,
    ".html": markup.html_document,
    ".docx": office.word,
    ".csv": office.csv,
    ".xlsx": office.excel,
    ".txt": markup.text,
}


class PaperTable:
    """What `Result.table()` returns. Names from the data stay plain text in every format.

    The text methods return their text, or write it if they get a `path`.
    """

    def __init__(self, content: Content) -> None:
        self._content = content

    def __repr__(self) -> str:
        return printable(markup.text(self._content).rstrip())

    def _repr_html_(self) -> str:
        return markup.html(self._content)

    @property
    def footnotes(self) -> list[str]:
        """The notes under the table."""
        return list(self._content.footnotes)

    def to_frame(self, numbers: bool = False) -> pd.DataFrame:
        """The cells as printed, by variable and level; with `numbers`, the unrounded values by coefficient."""
        return self._content.numbers.copy() if flag("numbers", numbers) else office.frame(self._content)

    def to_markdown(self, path: Any = None) -> str | None:
        """A pipe table, as GitHub, Pandoc and MkDocs read it."""
        return markup.markdown(self._content) if path is None else self._write(path, ".md")

    def to_latex(self, path: Any = None) -> str | None:
        """A table to input into a document. Its first line names the packages that it needs."""
        return markup.latex(self._content) if path is None else self._write(path, ".tex")

    def to_html(self, path: Any = None) -> str | None:
        """A fragment to put into a page; a file gets a whole page."""
        return markup.html(self._content) if path is None else self._write(path, ".html")

    def to_word(self, path: Any) -> None:
        """Write a .docx file with an editable table. Needs the `word` extra."""
        self._write(path, ".docx")

    def save(self, path: Any) -> None:
        """Write the format that the name ends in: .md, .tex, .html, .docx, .csv, .xlsx or .txt."""
        writable_path(path, "path")
        suffix = Path(path).suffix.lower()
        if suffix not in _FORMATS:
            raise MamiError(f"path: {path} names no format for a table. End it in one of {listing(_FORMATS)}.")
        self._write(path, suffix)

    def _write(self, path: Any, suffix: str) -> Any:
        written = _FORMATS[suffix](self._content)
        write_whole(path, written if isinstance(written, bytes) else str(written).encode())
