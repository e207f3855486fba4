"""`mma()` and `jma()`: Mallows and jackknife averaging of linear models, on one complete data set."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mami.api.citable import Citable
from mami.arrays import Flags, Floats
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed
from mami.design.expression import names_in
from mami.design.formula import model_from_formula
from mami.design.options import model_from_options
from mami.design.terms import INTERCEPT
from mami.errors import MamiError, counted, listing, warn
from mami.inputs.arrays import as_frame, joined
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.optimal.average import by_terms
from mami.methods.optimal.method import by_columns, resample_count, wants_resamples
from mami.methods.optimal.subsets import members_of
from mami.pipeline.one_data_set import OptimalFit, data_of, fit_optimal
from mami.report.plots.weights import plot_weights
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _OptimalResult(Citable):
    def __init__(self, fit: OptimalFit) -> None:
        self._fit = fit

    @property
    def notes(self) -> list[str]:
        """What the reader should know, such as aliased columns."""
        return list(self._fit.data.notes)

    @property
    def r_differences(self) -> list[str]:
        """The ways in which these numbers depart from those of R MAMI 0.9.13."""
        return list(self._fit.r_differences)

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """`Estimate`, and where they exist `Std.Error`, `Lower CI` and `Upper CI`."""
        return self._fit.table.copy()

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """A row for each coefficient, in the first columns of `Result.tidy()`."""
        return tidy_rows("averaging", self._fit.table)

    @accepts_dotted
    def predict(self, newdata: pd.DataFrame | ArrayLike | None = None) -> pd.Series:
        """Means for new rows, by default the fitted ones. A row with a missing value gets NaN.

        A frame's columns are found by name, and an array's by position. Factors keep the fitted levels.
        """
        fit = self._fit
        estimate = fit.table["Estimate"].to_numpy()
        if newdata is None:
            return pd.Series(estimate @ fit.data.design.x + fit.data.design.offset, fit.data.rows, name="Estimate")
        frame = as_frame(newdata, "newdata", fit.given)
        table = to_table(frame)
        means = estimate @ fit.data.coding.matrix(table, incomplete=True) + fit.data.coding.offset(
            table, incomplete=True
        )
        return pd.Series(means, frame.index, name="Estimate")

    @accepts_dotted
    def plot(self) -> "Figure":
        """Draw the candidates' weights beside the slopes, with any bootstrap intervals, and return the figure."""
        if self._every_subset:
            return plot_weights(self._positive_weights(), "Columns held", self._fit.table)
        return plot_weights(self._weights_by_step(), "Added last", self._fit.table)

    @property
    def _every_subset(self) -> bool:
        return self._fit.scheme.candidates == "all"

    def _all_weights(self) -> Floats:
        weights = np.zeros(self._fit.scheme.count(self._fit.data.coding.layout))
        weights[self._fit.average.numbers] = self._fit.average.weights
        return weights

    def _weights_by_step(self) -> pd.Series:
        layout = self._fit.data.coding.layout
        steps = list(layout.labels)
        if self._fit.scheme.candidates == "terms":
            steps = [INTERCEPT, *layout.term_labels]
        return pd.Series(self._all_weights(), steps, name="weight")

    def _positive_weights(self) -> pd.Series:
        if not self._every_subset:
            return self._weights_by_step().iloc[self._fit.average.numbers]
        slopes = self._fit.data.coding.layout.labels[1:]
        held = [
            " + ".join(compress(slopes, row)) or INTERCEPT for row in members_of(self._fit.average.numbers, len(slopes))
        ]
        return pd.Series(self._fit.average.weights, held, name="weight").sort_values(ascending=False, kind="stable")

    def _printout(self) -> Printout:
        fit = self._fit
        noun = "nested candidate"
        named_by = "term added last"
        if self._every_subset:
            noun = "candidate"
            named_by = "columns held"
        facts = [fit.data.coding.model.formula(), f"n = {fit.data.design.n:,}; {counted(fit.average.n_models, noun)}"]
        if fit.resamples:
            facts.append(f"Errors and 95% confidence intervals from {fit.resamples:,} resamples, seed {fit.seed}")
        return Printout(
            title="Jackknife model averaging" if fit.scheme.jackknife else "Mallows model averaging",
            facts=facts,
            sections=[
                Section("Coefficients:", fit.table),
                Section(f"Positive weights, by the {named_by}:", self._positive_weights().to_frame()),
            ],
            footnotes=footnotes_of(fit.data.notes, fit.r_differences),
        )


class MmaResult(_OptimalResult):
    """A Mallows average over nested terms."""

    def _sources(self) -> list[str]:
        return ["hansen2007"]

    @property
    def coefficients(self) -> pd.DataFrame:
        """`Estimate` and `Std.Error`; after a bootstrap also `Lower CI` and `Upper CI`."""
        return self._fit.table.copy()

    @property
    def averaging_weights(self) -> pd.Series:
        """Each candidate's weight, named by the term that it adds."""
        return self._weights_by_step()


class JmaResult(_OptimalResult):
    """A jackknife or Mallows average over candidates made of design columns."""

    def _sources(self) -> list[str]:
        return ["hansen2007", "hansen2012"]

    def _column(self, heading: str, name: str) -> pd.Series:
        return self._fit.table.reindex(columns=[heading])[heading].rename(name).copy()

    @property
    def betahat(self) -> pd.Series:
        """The averaged coefficients."""
        return self._column("Estimate", "betahat")

    @property
    def se(self) -> pd.Series:
        """The standard deviations over the resamples; NaN without a bootstrap."""
        return self._column("Std.Error", "se")

    @property
    def lci(self) -> pd.Series:
        """The resamples' 2.5% quantiles; NaN without a bootstrap."""
        return self._column("Lower CI", "lci")

    @property
    def uci(self) -> pd.Series:
        """The resamples' 97.5% quantiles; NaN without a bootstrap."""
        return self._column("Upper CI", "uci")

    @property
    def weight(self) -> pd.Series:
        """The weight of each row of `models`."""
        return pd.Series(self._all_weights(), name="weight").rename_axis("candidate")

    @cached_property
    def models(self) -> pd.DataFrame:
        """Which coefficients each candidate holds. Candidates are numbered from 0."""
        layout = self._fit.data.coding.layout
        width = len(layout.labels)
        held: Flags = np.tri(width, dtype=bool)
        if self._every_subset:
            # Doubling a subset's number and adding 1 puts the intercept in its lowest bit.
            held = members_of(2 * np.arange(self._fit.scheme.count(layout)) + 1, width)
        return pd.DataFrame(held, columns=list(layout.labels)).rename_axis("candidate")

    @property
    def yhat(self) -> pd.Series:
        """The fitted means."""
        return self.predict().rename("yhat")

    @property
    def ehat(self) -> pd.Series:
        """The residuals, `y` less `yhat`."""
        return (self.y - self.yhat.to_numpy()).rename("ehat")

    @property
    def y(self) -> pd.Series:
        """The outcome."""
        return pd.Series(self._fit.data.design.y, self._fit.data.rows, name="y", copy=True)

    @property
    def x(self) -> pd.DataFrame:
        """The design matrix, with the intercept's column."""
        return pd.DataFrame(
            self._fit.data.design.x.T, self._fit.data.rows, list(self._fit.data.coding.layout.labels), copy=True
        )


@accepts_dotted
def mma(
    X: OneTable,
    formula: str,
    ycol: str | int | None = None,
    variance: Literal["BA", "boot"] = "BA",
    bsa: int = 200,
    r_compat: bool = False,
    *,
    seed: int | None = None,
) -> MmaResult:
    """Mallows model averaging over nested terms (Hansen 2007).

    The candidates are the intercept, then the first 1, 2, ... terms; a factor enters whole. With residuals e_m, K_m
    coefficients and the full model's error variance s^2, the weights minimise
    ``|sum w_m e_m|^2 + 2 s^2 sum w_m K_m`` over ``w >= 0, sum(w) = 1``.

    Parameters
    ----------
    X
        A data frame without missing values in the model's columns, or a path.
    formula
        The full model in R's notation. Main effects enter as written, then interactions.
    ycol
        The outcome's name or position from 1. The formula gives it already, so it must agree.
    variance
        "BA" for Buckland's ``sum w_m sqrt(se_m^2 + (b_m - b)^2)``, or "boot" for resampled errors and intervals.
    bsa
        Resamples of the rows, for "boot".
    r_compat
        Divide by n - K - 1 in s^2, as R MAMI does, in place of n - K, and take its percentiles.
    seed
        Fixes the resamples. Without it, the one drawn is printed with the result.

    Returns
    -------
    MmaResult
        `coefficients`, `averaging_weights`, `predict()` and `plot()`.

    Examples
    --------
    >>> import mami
    >>> fit = mami.mma(mami.datasets.prostate(), "lpsa ~ .")
    >>> fit.averaging_weights.idxmax()
    'svi'
    """
    resamples = resample_count(bsa, wanted=choice("variance", variance, ("BA", "boot")) == "boot")
    r_compat = flag("r_compat", r_compat)
    frame = one_frame(X, "X")
    table = to_table(frame)
    model = model_from_formula(formula, table, "gaussian")
    outcome = names_in(*model.outcomes)
    if ycol is not None:
        name = column_name("ycol", ycol, list(table))
        if name not in outcome:
            raise MamiError(f"ycol is {name!r}, but the formula's outcome is {listing(outcome)}. Remove ycol.")
    result = MmaResult(
        fit_optimal(model, data_of(frame, table), by_terms(r_compat), resolve_seed(seed), resamples, r_compat)
    )
    for note in result.notes:
        warn(note)
    return result


@accepts_dotted
def jma(
    y: ArrayLike,
    x: OneTable | ArrayLike,
    ma_method: Literal["JMA", "MMA"] = "JMA",
    model_subset: Literal["nested", "all"] = "nested",
    factor_variables: str | int | Sequence[str | int] | None = None,
    pd: bool = True,
    calc_var: Literal["none", "boot"] = "none",
    bsa: int = 100,
    r_compat: bool = False,
    *,
    seed: int | None = None,
) -> JmaResult:
    """Jackknife (Hansen and Racine 2012) or Mallows model averaging over design columns.

    With residuals e_m and leverages h_m, the jackknife weights minimise the leave-one-out error
    ``|sum w_m e_m / (1 - h_m)|^2`` over ``w >= 0, sum(w) = 1``. Every candidate has the intercept, and a factor's
    dummies enter one by one.

    Parameters
    ----------
    y
        The outcome: a vector or series, with one value for each row of `x`.
    x
        The covariates, without an intercept: a data frame, or an array whose columns are then called x1, x2, ...
    ma_method
        "JMA", or "MMA" for the criterion of `mma()`.
    model_subset
        "nested" for the first 0, 1, 2, ... columns, or "all" for every subset of at most 20 columns.
    factor_variables
        Numeric columns to treat as factors, by name or position from 1.
    pd
        Raise each of the result's `notes` as a `MamiWarning`.
    calc_var
        "none", or "boot" for bootstrap errors and 95% intervals.
    bsa
        Resamples of the rows, for "boot".
    r_compat
        Take the resamples' percentiles as R MAMI does.
    seed
        Fixes the resamples. Without it, the one drawn is printed with the result.

    Returns
    -------
    JmaResult
        `betahat`, `se`, `lci`, `uci`, `weight`, `models`, `yhat`, `ehat`, `y`, `x`, `predict()` and `plot()`.

    Examples
    --------
    >>> import mami
    >>> prostate = mami.datasets.prostate()
    >>> fit = mami.jma(prostate["lpsa"], prostate.drop(columns="lpsa"))
    >>> round(float(fit.betahat["lcavol"]), 3)
    0.595
    """
    scheme = by_columns(choice("ma_method", ma_method, ("JMA", "MMA")) == "JMA", model_subset)
    resamples = resample_count(bsa, wants_resamples(calc_var))
    warns = flag("pd", pd)
    r_compat = flag("r_compat", r_compat)
    sample = joined(y, x, "y", "x")
    factors = column_names("factor_variables", factor_variables, sample.given)
    model = model_from_options(sample.table, "gaussian", sample.outcome, add_factor=factors)
    result = JmaResult(fit_optimal(model, sample, scheme, resolve_seed(seed), resamples, r_compat))
    if warns:
        for note in result.notes:
            warn(note)
    return result
