"""`mopt()`: prediction from covariates with missing values, without imputing."""

import math
from typing import TYPE_CHECKING, Literal

import pandas as pd

from mami.api.citable import Citable
from mami.api.lae import GlmFamily
from mami.checks import accepts_dotted, choice, number
from mami.design.formula import model_from_formula
from mami.design.terms import FullModel
from mami.errors import MamiError, warn
from mami.families.registry import FAMILIES
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.mopt import PatternAverage, can_average, filled
from mami.pipeline.one_data_set import CodedData, data_of, fit_patterns
from mami.report.plots.weights import plot_weights
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PURPOSE = (
    "This is a tool for prediction when values are missing completely at random. The coefficients are shrunk, "
    "and have no standard errors."
)
_FILLINGS = {"mean": "the column's mean", "zero": "0"}


class MoptResult(Citable):
    """An average of models fitted to different missingness patterns."""

    def __init__(self, data: CodedData, found: PatternAverage, fill: str) -> None:
        self._data = data
        self._found = found
        self._fill = fill

    def _sources(self) -> list[str]:
        return ["zheng2017"]

    @property
    def coefficients(self) -> pd.Series:
        """The averaged coefficients, on the link scale."""
        return pd.Series(self._found.coefficients, list(self._data.coding.layout.labels), name="Estimate", copy=True)

    @property
    def weights(self) -> pd.Series:
        """For "complete", and then for each group of terms that are missing together."""
        return pd.Series(self._found.weights, [one.label for one in self._found.candidates], name="weight", copy=True)

    @property
    def notes(self) -> list[str]:
        """The warnings raised."""
        return list(self._data.notes)

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """The coefficients, as the column `Estimate`."""
        return self.coefficients.to_frame()

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """A row for each coefficient, in the first columns of `Result.tidy()`. There are no errors or intervals."""
        return tidy_rows("averaging", self.summary())

    @accepts_dotted
    def predict(self, newdata: OneTable | None = None) -> pd.Series:
        """Means for new rows, by default the fitted ones. Missing values are filled as in fitting."""
        if newdata is None:
            x = self._data.design.x
            offset = self._data.design.offset
            rows = self._data.rows
        else:
            frame = one_frame(newdata, "newdata")
            table = to_table(frame)
            x = self._data.coding.matrix_with_missing(table)
            offset = self._data.coding.offset(table)
            rows = frame.index
        link = self._found.coefficients @ filled(x, self._found.fill) + offset
        return pd.Series(self._data.coding.model.family_record.mean(link), rows, name="Estimate")

    @accepts_dotted
    def plot(self) -> "Figure":
        """Draw the candidates' weights beside the slopes, and return the figure."""
        return plot_weights(self.weights, "Terms held", self.summary())

    def _printout(self) -> Printout:
        model = self._data.coding.model
        candidates = self._found.candidates
        table = self.weights.to_frame().assign(
            rows=[one.rows for one in candidates], coefficients=[one.size for one in candidates]
        )
        sizes = f"n = {self._data.design.n:,}, of which {candidates[0].rows:,} complete"
        return Printout(
            title=f"{model.family_record.words.title} model, averaged over missingness patterns",
            facts=[model.formula(), f"{sizes}; missing values are filled with {_FILLINGS[self._fill]}"],
            sections=[Section("Coefficients:", self.summary()), Section("Candidates:", table)],
            footnotes=[_PURPOSE, *footnotes_of(self._data.notes)],
        )


@accepts_dotted
def mopt(
    formula: str,
    data: OneTable,
    family: GlmFamily = "gaussian",
    fill: Literal["mean", "zero"] = "mean",
    penalty: float = 2,
) -> MoptResult:
    """Average over missingness patterns (Zheng and Liu 2021), to predict with values missing completely at random.

    One candidate has all columns and the complete rows. Each group of columns that are missing together gives
    another, with just those columns and the rows where they are seen. With X the filled design and
    ``e = X sum w_s b_s``, the weights minimise ``(2/phi) sum(c(e_i) - y_i e_i) + penalty sum w_s k_s`` over
    ``w >= 0, sum(w) = 1``. Here c is the family's cumulant function and k_s counts a candidate's coefficients.

    Parameters
    ----------
    formula
        The model in R's notation. It may hold an offset, which must be complete.
    data
        A data frame or a path. Rows without an outcome are dropped, with a note.
    family
        "gaussian", "binomial" or "poisson".
    fill
        "mean" fills in each design column's observed mean; "zero", as in the paper, suits centred covariates.
    penalty
        For each coefficient: 2 as in AIC, or log(n) as in BIC.

    Returns
    -------
    MoptResult
        `coefficients`, `weights`, `predict()` and `plot()`. The coefficients are shrunk, and have no standard errors.

    Examples
    --------
    >>> import mami
    >>> fit = mami.mopt("age ~ sex + wt.loss + meal.cal", mami.datasets.lung())
    >>> list(fit.weights.index)
    ['complete', 'sex', 'wt.loss', 'meal.cal']
    """
    choice("family", family, [name for name, one in FAMILIES.items() if can_average(one)])
    choice("fill", fill, ("mean", "zero"))
    penalty = number("penalty", penalty, 0, math.inf, "[)")
    frame = one_frame(data, "data")
    table = to_table(frame)
    model = model_from_formula(formula, table, family)
    _refuse_other_models(model)
    result = MoptResult(*fit_patterns(model, data_of(frame, table), fill, penalty), fill)
    for note in result.notes:
        warn(note)
    return result


def _refuse_other_models(model: FullModel) -> None:
    lacking = {
        f"{model.family_record.words.title} models": not can_average(model.family_record),
        "several outcomes, or events out of trials": len(model.outcomes) > 1,
        "random intercepts or clusters": model.group is not None,
    }
    for part, present in lacking.items():
        if present:
            raise MamiError(f"formula: mopt() does not fit {part}. Impute the data and use mami().")
