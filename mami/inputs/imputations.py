"""The one type for imputed data, whichever program made them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import pandas as pd

from mami.errors import counted


@dataclass(frozen=True)
class Recipe:
    """How to impute again, as plain data.

    `settings` are keyword arguments of `amelia()` or `mice()`, without the data, `m` and `seed`.
    `obstacles` names the settings of an R object that we cannot redo.
    """

    imputer: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    obstacles: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Imputations:
    """Completed data sets, as `amelia()`, `mice()` and `read()` return them.

    Attributes
    ----------
    imputations
        The completed data frames.
    original
        The data with their gaps, or None if the source did not keep them.
    notes
        The warnings raised while imputing or reading.
    seed
        The seed that makes these imputations again, if they were made here.
    """

    imputations: list[pd.DataFrame]
    original: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    seed: int | None = None
    _recipe: Recipe | None = None

    def __len__(self) -> int:
        return len(self.imputations)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter(self.imputations)

    def __repr__(self) -> str:
        rows, columns = self.imputations[0].shape
        maker = f" by {self._recipe.imputer}" if self._recipe else ""
        lines = [
            f"{counted(len(self), 'imputation')}{maker} of {counted(rows, 'row')} and {counted(columns, 'column')}"
        ]
        if self.original is not None:
            gaps = self.original.isna().sum()
            filled = gaps - self.imputations[0].isna().sum()
            counts = pd.DataFrame({"missing": gaps, "share": (gaps / rows).map("{:.1%}".format), "imputed": filled})
            lines.append(counts[gaps > 0].to_string() if gaps.any() else "No value was missing.")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def plot(self, columns: Any = None) -> Any:
        """Draw observed beside imputed values, for `columns` or each column with gaps. Returns the figure."""
        # The one import that points up the layers; by name, so that plotting loads on first use.
        return import_module("mami.report.plots.imputations").plot_imputations(self, columns)
