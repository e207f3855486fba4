"""A data frame of answers that also exports like the paper's table."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from mami.api.table import FilePath, PaperTable
from mami.checks import accepts_dotted
from mami.errors import MamiError, warn
from mami.report.answers.presentation import Presentation, answer_table
from mami.report.tables.content import Content

_MOST_SHOWN_ROWS = 200  # a notebook gets pandas' excerpt of a longer one


class Answer(pd.DataFrame):
    """The data frame that answers a question put to a result, such as `tests()`, `effect()` or `validate()`.

    It knows its caption and footnotes, so it exports like the paper's table and can go into `report(answers=)`.
    Whatever pandas makes of it is a plain data frame. Given pandas' own keywords, `to_markdown`, `to_latex` and
    `to_html` are pandas' too.
    """

    _metadata: ClassVar[list[str]] = ["_presentation"]
    _presentation: Presentation

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def _repr_html_(self) -> str | None:
        if len(self) > _MOST_SHOWN_ROWS:
            return pd.DataFrame(self)._repr_html_()
        return self.table()._repr_html_()

    @accepts_dotted
    def table(
        self, *, digits: int | None = None, labels: Mapping[str, str] | None = None, caption: str | None = None
    ) -> PaperTable:
        """As a table for a paper. `labels` renames rows; `digits` and `caption` are as in `Result.table()`."""
        return PaperTable(answer_table(self, self._presentation, digits, labels, caption))

    @accepts_dotted
    def save(self, path: FilePath) -> None:
        """Write `table()` in the format that the name ends in: .md, .tex, .html, .docx, .csv, .xlsx or .txt."""
        self.table().save(path)

    @accepts_dotted
    def to_word(self, path: FilePath) -> None:
        """Write `table()` as a .docx file."""
        self.table().to_word(path)

    def to_markdown(self, path: FilePath | None = None, **for_pandas: Any) -> str | None:
        """`table()` as Markdown."""
        return self._export("to_markdown", path, for_pandas)

    def to_latex(self, path: FilePath | None = None, **for_pandas: Any) -> str | None:
        """`table()` as LaTeX."""
        return self._export("to_latex", path, for_pandas)

    def to_html(self, path: FilePath | None = None, **for_pandas: Any) -> str | None:
        """`table()` as HTML."""
        return self._export("to_html", path, for_pandas)

    def _export(self, method: str, path: FilePath | None, for_pandas: dict[str, Any]) -> str | None:
        if for_pandas:
            return getattr(pd.DataFrame(self), method)(**({"buf": path} | for_pandas))
        return getattr(self.table(), method)(path)


def answer(frame: pd.DataFrame, presentation: Presentation) -> Answer:
    """The frame with its words. The caller is warned of its notes."""
    for note in presentation.notes:
        warn(note)
    made = Answer(frame)
    made.attrs = dict(frame.attrs)
    made._presentation = presentation
    return made


def as_extras(answers: object) -> list[Content]:
    """What `report(answers=)` was given, as parts of the page."""
    extras = []
    for one in answers if isinstance(answers, list | tuple) else [answers]:
        if isinstance(one, Answer):
            extras.append(one.table()._content)
        elif isinstance(one, PaperTable):
            extras.append(one._content)
        else:
            raise MamiError(
                "answers takes what tests(), effect(), contrast(), validate() and the like gave, or "
                f"their table(), not a {type(one).__name__}. For example, answers=[fit.tests()]."
            )
    return extras
