"""A table for a paper, and the ways out of Python."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias, overload

import pandas as pd

from mami.checks import accepts_dotted, flag
from mami.errors import MamiError, listing
from mami.files import writable_path, write_whole
from mami.report.tables import markup, office
from mami.report.tables.content import Content
from mami.report.text.display import printable

FilePath: TypeAlias = str | os.PathLike[str]

_FORMATS: dict[str, Callable[[Content], str | bytes]] = {
    ".md": markup.markdown,
    ".tex": markup.latex,
    ".html": markup.html_document,
    ".docx": office.word,
    ".csv": office.csv,
    ".xlsx": office.excel,
    ".txt": markup.text,
}


class PaperTable:
    """A table for a paper, with its caption and footnotes, as `table()`, `describe()` and `missing_table()` give it.

    Names from the data stay plain text in every format. The text methods return their text, or write it if they get a
    `path`.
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

    @accepts_dotted
    def to_frame(self, numbers: bool = False) -> pd.DataFrame:
        """The cells as printed, by variable and level; with `numbers`, the unrounded values."""
        if flag("numbers", numbers):
            return self._content.numbers.copy()
        return office.frame(self._content)

    @overload
    def to_markdown(self, path: None = None) -> str: ...
    @overload
    def to_markdown(self, path: FilePath) -> None: ...
    @accepts_dotted
    def to_markdown(self, path: FilePath | None = None) -> str | None:
        """A pipe table, as GitHub, Pandoc and MkDocs read it."""
        return self._text_or_file(markup.markdown, path, ".md")

    @overload
    def to_latex(self, path: None = None) -> str: ...
    @overload
    def to_latex(self, path: FilePath) -> None: ...
    @accepts_dotted
    def to_latex(self, path: FilePath | None = None) -> str | None:
        """A table to input into a document. Its first line names the packages that it needs."""
        return self._text_or_file(markup.latex, path, ".tex")

    @overload
    def to_html(self, path: None = None) -> str: ...
    @overload
    def to_html(self, path: FilePath) -> None: ...
    @accepts_dotted
    def to_html(self, path: FilePath | None = None) -> str | None:
        """A fragment to put into a page; a file gets a whole page."""
        return self._text_or_file(markup.html, path, ".html")

    @accepts_dotted
    def to_word(self, path: FilePath) -> None:
        """Write a .docx file with an editable table. Needs the `word` extra."""
        self._write(path, ".docx")

    @accepts_dotted
    def save(self, path: FilePath) -> None:
        """Write the format that the name ends in: .md, .tex, .html, .docx, .csv, .xlsx or .txt."""
        writable_path(path, "path")
        suffix = Path(path).suffix.lower()
        if suffix not in _FORMATS:
            raise MamiError(f"path: {path} names no format for a table. End it in one of {listing(_FORMATS)}.")
        self._write(path, suffix)

    def _text_or_file(self, as_text: Callable[[Content], str], path: FilePath | None, suffix: str) -> str | None:
        if path is None:
            return as_text(self._content)
        self._write(path, suffix)
        return None

    def _write(self, path: FilePath, suffix: str) -> None:
        written = _FORMATS[suffix](self._content)
        write_whole(path, written.encode() if isinstance(written, str) else written)
