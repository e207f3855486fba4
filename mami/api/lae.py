"""`lae()`: LASSO averaging for one complete data set."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mami.api.citable import Citable
from mami.arrays import Floats
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed, undotted
from mami.design.options import model_from_options
from mami.errors import warn
from mami.families.family import Capability
from mami.families.registry import FAMILIES, families_that_can
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.method import Settings
from mami.methods.path.options import PATH_DEFAULTS, check_kfold
from mami.pipeline.one_data_set import LaeFit, data_of, fit_lae
from mami.report.plots.weights import plot_lae
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OWN_KEYWORDS = (
    "ycol",
    "kfold",
    "B_var",
    "calc_variance",
    "factor_variables",
    "glm_family",
    "tries",
    "random",
    "r_compat",
    "seed",
)
GlmFamily = Literal["gaussian", "binomial", "poisson"]
# The estimator's name in `tidy()`, and its two columns in `coefficients`.
_COLUMNS = {"averaging": ["LAE est", "LAE se"], "selection": ["LASSO", "LASSO se"], "full": ["(G)LM", "(G)LM se"]}


class LaeResult(Citable):
    """LASSO averaging in one data set, beside the LASSO and the unpenalised fit.

    Attributes
    ----------
    notes
        What a reader of these numbers should know.
    r_differences
        The ways in which they depart from those of R MAMI 0.9.13.
    seed
        Repeats the shuffles and resamples.
    """

    def __init__(self, fit: LaeFit) -> None:
        self._coding = fit.data.coding
        self._average = fit.average
        self._unpenalised = fit.unpenalised
        self._kfold = fit.kfold
        self._fitted = pd.Series(self._means(fit.data.design.x), fit.data.rows, name="LAE")
        self.seed = fit.seed
        self.notes = list(fit.data.notes)
        self.r_differences = list(fit.r_differences)

    def _sources(self) -> list[str]:
        return ["schomaker2012", "tibshirani1996", "friedman2010"]

    @property
    def coefficients(self) -> pd.DataFrame:
        """`LAE est`, `LAE se`, `LASSO`, `LASSO se`, `(G)LM` and `(G)LM se`; NaN where there is none."""
        parts = (self._average.averaged, self._average.selected, self._unpenalised)
        columns: dict[str, Floats | float] = {}
        for (estimate, error), part in zip(_COLUMNS.values(), parts, strict=True):
            columns[estimate] = part.estimate
            columns[error] = np.nan if part.variance is None else np.sqrt(part.variance)
        return pd.DataFrame(columns, list(self._coding.layout.labels))

    @property
    def variable_importance(self) -> pd.Series:
        """For each slope, the weight of the penalties at which it is not 0."""
        return pd.Series(self._average.importance, name="Importance")

    def _by_penalty(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, pd.RangeIndex(1, len(values) + 1), name=name, copy=True)

    @property
    def complexity_parameter(self) -> pd.Series:
        """The penalties, largest first, numbered from 1."""
        return self._by_penalty(self._average.penalties, "Penalty")

    @property
    def sae_weights(self) -> pd.Series:
        """The weight of each penalty in the average."""
        return self._by_penalty(self._average.weights, "LAE weight")

    @property
    def sel_weights(self) -> pd.Series:
        """1 at the penalty that cross-validation selects, otherwise 0."""
        weights = np.zeros(len(self._average.weights))
        weights[self._average.best] = 1.0
        return self._by_penalty(weights, "LASSO weight")

    def _means(self, x: Floats) -> Floats:
        return self._coding.model.family_record.mean(self._average.averaged.estimate @ x)

    @accepts_dotted
    def predict(self, newdata: OneTable | None = None) -> pd.Series:
        """Means from `LAE est`, by default for the fitted rows. A row with a missing value gets NaN."""
        if newdata is None:
            return self._fitted.copy()
        frame = one_frame(newdata, "newdata")
        x = self._coding.matrix(to_table(frame), incomplete=True)
        return pd.Series(self._means(x), frame.index, name="LAE")

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """The coefficients, with each slope's `Importance`."""
        return self.coefficients.join(self.variable_importance)

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """One long frame: `estimator` is "averaging" for LAE, "selection" for the LASSO, or "full"."""
        summary = self.summary()
        pieces = []
        for estimator, columns in _COLUMNS.items():
            rows = tidy_rows(estimator, summary[columns].set_axis(["Estimate", "Std.Error"], axis=1))
            pieces.append(rows.assign(importance=summary["Importance"].to_numpy()))
        return pd.concat(pieces, ignore_index=True)

    def _printout(self) -> Printout:
        model = self._coding.model
        weights = pd.concat([self.complexity_parameter, self.sae_weights, self.sel_weights], axis=1)
        sizes = f"{model.family}, n = {len(self._fitted):,}, {self._kfold} folds, {len(weights)} penalties"
        return Printout(
            title="LASSO averaging",
            facts=[model.formula(), sizes],
            sections=[
                Section("Coefficients:", self.coefficients),
                Section("Variable importance:", self.variable_importance.to_frame()),
                Section("Penalties with weight:", weights[(self.sae_weights > 0) | (self.sel_weights > 0)]),
            ],
            footnotes=footnotes_of(self.notes, self.r_differences),
        )

    @accepts_dotted
    def plot(
        self,
        xaxis: Literal["index", "realnumbers"] = "index",
        legend_place: str = "topright",
        display_importance: bool = True,
    ) -> "Figure":
        """Draw the weights and the three estimates of each slope, and return the matplotlib figure.

        `xaxis` is "index" or "realnumbers" (the penalty itself); `legend_place` is one of R's, such as "bottomleft".
        """
        return plot_lae(self.summary().iloc[1:], self._average, xaxis, legend_place, display_importance)


@accepts_dotted
def lae(
    X: OneTable,
    ycol: str | int = 1,
    kfold: int = 10,
    B_var: int = 100,
    calc_variance: bool = False,
    factor_variables: str | int | Sequence[str | int] | None = None,
    glm_family: GlmFamily = "gaussian",
    tries: int = 10,
    standardize: bool = True,
    random: bool = False,
    pd: bool = True,
    r_compat: bool = False,
    *,
    seed: int | None = None,
    **path_options: Any,
) -> LaeResult:
    """Average the LASSO's fits over its path of penalties (Schomaker 2012, Shrinkage averaging estimation).

    With b_l the fit at penalty l and E the held-out errors (rows by penalties), the estimate is sum w_l b_l, where
    w minimises |E w|^2 over w >= 0, sum w = 1. Its standard error is sum w_l sqrt(s_l^2 + (b_l - estimate)^2), with
    s_l from resamples of the rows.

    Parameters
    ----------
    X
        A data frame without missing values, or a path. Every column but the outcome is a covariate.
    ycol
        The outcome, by name or by position counted from 1.
    kfold
        Folds, at least 3. They run 1, 2, ..., k, 1, 2, ... down the rows.
    B_var
        Resamples for the standard errors.
    calc_variance
        Compute the standard errors of LAE and the LASSO; otherwise they are NaN.
    factor_variables
        Numeric columns to treat as factors. Categorical and text columns are factors already.
    glm_family
        "gaussian", "binomial" or "poisson".
    tries
        How many arrangements of the folds to try while a training set cannot be fitted.
    standardize
        Penalise the coefficients of columns scaled to a variance of 1.
    random
        Shuffle the folds.
    pd
        Raise each of the result's `notes` as a `MamiWarning`.
    r_compat
        Give R MAMI 0.9.13's numbers even where they are wrong.
    seed
        Fixes the shuffles and resamples.
    **path_options
        `alpha`, `nlambda`, `lambda_min_ratio`, `lambdas` and `penalty_factor`, as for `mami(method="LASSO")`.

    Returns
    -------
    LaeResult

    Examples
    --------
    >>> import mami
    >>> fit = mami.lae(mami.datasets.prostate(), ycol="lpsa")
    >>> round(float(fit.sae_weights.sum()), 6)
    1.0
    """
    family = glm_choice("glm_family", glm_family)
    warns = flag("pd", pd)
    frame = one_frame(X, "X")
    table = to_table(frame)
    outcome = column_name("ycol", ycol, list(table))
    factors = column_names("factor_variables", factor_variables, list(table))
    options = undotted(path_options, [*PATH_DEFAULTS, *_OWN_KEYWORDS], "lae")
    settings = Settings(
        kfold=check_kfold(kfold),
        cvr=flag("random", random),
        r_compat=flag("r_compat", r_compat),
        options=options | {"B_var": B_var, "tries": tries, "standardize": standardize},
    )
    model = model_from_options(table, family, outcome, add_factor=factors)
    errors = flag("calc_variance", calc_variance)
    result = LaeResult(fit_lae(model, data_of(frame, table), settings, resolve_seed(seed), errors))
    if warns:
        for note in result.notes:
            warn(note)
    return result


def glm_choice(argument: str, value: object) -> str:
    """The name of a family that has a path and means, and no dispersion to estimate beside them."""
    names = families_that_can(Capability.PATH, Capability.MEAN)
    return choice(argument, value, [name for name in names if not FAMILIES[name].quasi])
