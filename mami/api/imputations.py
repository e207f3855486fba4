"""The public class of imputed data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mami.answers.pooled_function import pooled_function
from mami.api.answer import Answer, answer
from mami.bootstrap.run import BootstrapOptions
from mami.checks import accepts_dotted, choice, column_name, flag, number
from mami.errors import MamiError, counted, listing, warn
from mami.impute.derivation import shifted, transformed
from mami.impute.imputers import describe
from mami.impute.suitability import far_value_notes
from mami.inference.pooling import Rules
from mami.inputs.imputations import ImputedData
from mami.inputs.table import frame_names
from mami.report.answers.pooled_function import pooled_presentation
from mami.report.plots.imputations import plot_imputations, plot_trace
from mami.report.text.display import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = str | int | Sequence[str | int]
_PLOTS = {"values": plot_imputations, "trace": plot_trace}
_LONG_MARKERS = (".imp", ".id")


class Imputations(ImputedData):
    """Completed data sets, as `smcfcs()`, `amelia()`, `mice()` and `read()` return them.

    Attributes
    ----------
    imputations
        The completed data frames.
    original
        The data with their missing values, or None if the source did not keep them.
    notes
        The warnings raised while imputing or reading.
    seed
        The seed that makes these imputations again, if they were made here.
    r_differences
        The departures from R's imputer that bore on them.
    """

    @property
    def method(self) -> dict[str, str]:
        """The model from which each imputed column was drawn, where that is known."""
        return dict(describe(self).methods)

    @accepts_dotted
    def transform(self, function: Callable[[pd.DataFrame], pd.DataFrame]) -> "Imputations":
        """New imputations, with `function(frame)` applied to every set, and in a bootstrap to every imputed resample.

        It may add, change and drop columns, but must keep the rows, and use only the frame that it is given.

        Examples
        --------
        >>> import mami
        >>> imputed = mami.datasets.lung_imputed().transform(lambda frame: frame.assign(kg=frame["wt.loss"] * 0.4536))
        """
        return as_public(transformed(self, function))

    def shift(
        self, amounts: Mapping[str, float] | None = None, /, *, where: str | float | None = None, **more: float
    ) -> "Imputations":
        """New imputations, with an amount added to the imputed cells of each named column; the bootstrap repeats it.

        It shows how far a conclusion rests on the values being missing at random. `where` is a condition, such as
        "arm == 1", and only the rows that meet it are moved: for one arm of a trial, that finds a tipping point.

        Examples
        --------
        >>> import mami
        >>> heavier_losses = mami.datasets.lung_imputed().shift({"wt.loss": 5})
        >>> in_women = mami.datasets.lung_imputed().shift({"wt.loss": 5}, where="sex == 2")
        """
        if where is not None and not isinstance(where, str):
            if "where" not in frame_names(self.imputations[0]):
                raise MamiError(f"where must be a condition as text, such as 'arm == 1', not a {type(where).__name__}.")
            more["where"] = where  # the amount for a column of that name
            where = None
        if not isinstance(amounts, Mapping | None) or not (amounts or more):
            raise MamiError("shift() takes columns and amounts, as in shift(wt=-5) or shift({'wt.loss': 5}).")
        names = frame_names(self.imputations[0])
        checked = {}
        for key, amount in [*(amounts or {}).items(), *more.items()]:
            name = column_name("shift", key, names)
            if name in checked:
                raise MamiError(f"shift() got {name!r} twice. Give it once.")
            checked[name] = number(f"shift: the amount for {name!r}", amount, -math.inf, math.inf, "()")
        record = shifted(self, checked, where)
        for note in record.notes[len(self.notes) :]:
            warn(note)
        return as_public(record)

    @accepts_dotted
    def pool(
        self,
        function: Callable[[pd.DataFrame], Any],
        *,
        CI: float = 0.95,
        report_exp: bool = False,
        complete_df: float | None = None,
        B: int = 0,
        id: str | int | None = None,
        seed: int | None = None,
        ncores: int = 1,
        executor: object = None,
        X_org: object = None,
        imputer: object = None,
    ) -> Answer:
        """Run any analysis on each completed frame, and pool its estimates by Rubin's rules, as R's `pool(with())`.

        Parameters
        ----------
        function
            Takes one frame. Returns a fitted model of statsmodels or lifelines, or a pair (estimates, variances) of
            numbers, dicts or Series, where a covariance matrix also serves. With `B`, the estimates alone are enough.
            Return ratios as logarithms.
        CI
            The level of the confidence intervals.
        report_exp
            Exponentiate the estimates and limits, but not the standard errors.
        complete_df
            The degrees of freedom that complete data would have, for Barnard and Rubin's small-sample rule.
        B
            Bootstrap replicates. Each resample is imputed anew, and the function's estimates averaged over its sets.
        id
            A column whose groups the bootstrap draws whole. A group that is drawn twice gets two labels.
        seed, ncores, executor, X_org, imputer
            For the bootstrap, as in `mami()`. Without `seed`, that of the imputations serves.

        Returns
        -------
        Answer
            `Estimate`, `Std.Error`, `Lower CI`, `Upper CI`, `df`, `p`, and the fraction of missing information `FMI`.
            With `B`, also `Boot Lower CI`, `Boot Upper CI` and `Boot Std.Error`.

        Examples
        --------
        >>> import mami
        >>> def mean_loss(frame):
        ...     return frame["wt.loss"].mean(), frame["wt.loss"].var() / len(frame)
        >>> pooled = mami.datasets.lung_imputed().pool(mean_loss)
        """
        if not callable(function):
            raise MamiError(f"pool() takes a function of one data frame, not a {type(function).__name__}.")
        if complete_df is not None:
            complete_df = number("complete_df", complete_df, 0, math.inf, "()")
        rules = Rules(number("CI", CI, 0, 1, "()"), complete_df)
        seed = self.seed if seed is None else seed
        options = BootstrapOptions(B=B, seed=seed, ncores=ncores, executor=executor, X_org=X_org, imputer=imputer)
        group = None if id is None else column_name("id", id, frame_names(self.imputations[0]))
        if group is not None and not options.B:
            raise MamiError("id names what the bootstrap draws. Pass B= too, or let the function allow for the groups.")
        table, notes = pooled_function(self, function, rules, options, group, flag("report_exp", report_exp))
        return answer(table, pooled_presentation(table, notes, len(self), rules.level, options.B, report_exp))

    @accepts_dotted
    def long(self, include: bool = False) -> pd.DataFrame:
        """The sets one below another, as R's mice gives them: `.imp` numbers the sets and `.id` the rows, from 1.

        With `include`, the data before imputation come first, as set 0.
        """
        taken = [name for name in _LONG_MARKERS if name in frame_names(self.imputations[0])]
        if taken:
            raise MamiError(f"long() adds the column {listing(taken)}, which the data have already. Rename theirs.")
        sets = dict(enumerate(self.imputations, start=1))
        if flag("include", include):
            if self.original is None:
                raise MamiError("include=True needs the data before imputation, which these imputations came without.")
            sets = {0: self.original} | sets
        n = len(self.imputations[0])
        long = pd.concat(list(sets.values()), ignore_index=True)
        long.insert(0, ".imp", np.repeat(list(sets), n))
        long.insert(1, ".id", np.tile(np.arange(1, n + 1), len(sets)))
        return long

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """A row for each incomplete column: the count `missing`, its `share` of the rows, and the count `imputed`."""
        if self.original is None:
            raise MamiError("These imputations came without the original data, so the imputed cells are not known.")
        missing = self.original.isna().sum()
        imputed = missing - self.imputations[0].isna().sum().reindex(missing.index, fill_value=0)
        counts = pd.DataFrame({"missing": missing, "share": missing / len(self.original), "imputed": imputed})
        return counts[missing > 0].rename_axis("column").reset_index()

    @accepts_dotted
    def summary(self) -> str:
        """The size, what was missing, and the notes, as text."""
        rows, columns = self.imputations[0].shape
        maker = ""
        if self._recipe is not None:
            maker = f" by {self._recipe.imputer}"
        lines = [
            f"{counted(len(self), 'imputation')}{maker} of {counted(rows, 'row')} and {counted(columns, 'column')}"
        ]
        if self.original is not None:
            lines.append(_counts_as_text(self.tidy()))
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return printable(self.summary())

    @accepts_dotted
    def plot(self, columns: Columns | None = None, kind: Literal["values", "trace"] = "values") -> "Figure":
        """Draw `columns`, or each imputed column, and return the figure.

        "values" sets the observed beside the imputed values. "trace" shows each chain's mean and standard deviation
        by sweep, with R-hat, for `mice()` and `smcfcs()`.
        """
        return _PLOTS[choice("kind", kind, _PLOTS)](self, columns)


def _counts_as_text(counts: pd.DataFrame) -> str:
    if counts.empty:
        return "No value was missing."
    return counts.set_index("column").rename_axis(None).to_string(formatters={"share": "{:.1%}".format})


def announced(record: ImputedData) -> Imputations:
    """New imputations for the user, with each note raised as a warning."""
    if record.seed is not None:  # made here; the analysis says so of the others' columns that it reads
        record = replace(record, notes=(*record.notes, *far_value_notes(record, frame_names(record.imputations[0]))))
    for note in record.notes:
        warn(note)
    return as_public(record)


def as_public(record: ImputedData) -> Imputations:
    """The record with the methods that users call."""
    return Imputations(**{field.name: getattr(record, field.name) for field in fields(record)})
