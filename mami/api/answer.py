"""A data frame of answers that also exports like the paper's table."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from mami.api.table import FilePath, PaperTable
from mami.checks import accepts_dotted
from mami.errors import MamiError
from mami.report.page import Extra, Illustration
from mami.report.tables.answers import Presentation, answer_table


class Answer(pd.DataFrame):
    """The data frame that `tests()`, `effect()`, `validate()`, `selection_frequency` and `predict(times=)` give.

    It knows its caption and footnotes, so it exports like the paper's table and can go into `report(answers=)`.
    Whatever pandas makes of it is a plain data frame. Given pandas' own keywords, `to_markdown`, `to_latex` and
    `to_html` are pandas' too.
    """

    _metadata: ClassVar[list[str]] = ["_presentation", "_illustration"]
    _presentation: Presentation
    _illustration: Illustration | None

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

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


def answer(frame: pd.DataFrame, presentation: Presentation, illustration: Illustration | None = None) -> Answer:
    made = Answer(frame)
    made._presentation = presentation
    made._illustration = illustration
    return made


def as_extras(answers: object) -> list[Extra]:
    """What `report(answers=)` was given, as parts of the page."""
    extras = []
    for one in answers if isinstance(answers, list | tuple) else [answers]:
        if isinstance(one, Answer):
            extras.append(Extra(one.table()._content, one._illustration, one._presentation.sources))
        elif isinstance(one, PaperTable):
            extras.append(Extra(one._content))
        else:
            raise MamiError(
                "answers takes what tests(), effect(), validate(), predict(times=) or selection_frequency gave, or "
                f"their table(), not a {type(one).__name__}. For example, answers=[fit.tests()]."
            )
    return extras
