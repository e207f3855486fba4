"""The result of `mami()`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mami.checks import accepts_dotted, choice, flag, whole
from mami.errors import MamiError
from mami.inference.pooling import pool_covariance
from mami.inputs.sources import one_frame
from mami.inputs.table import to_table
from mami.report.display import Printable, Printout
from mami.report.printout import printout_of
from mami.results import frames, prediction
from mami.results import refit as refitting
from mami.results.evidence import AVERAGING, FULL, SELECTION, Evidence, Setup

if TYPE_CHECKING:
    from mami.api.table import PaperTable


class Result(Printable):
    """Pooled estimates after model averaging and selection. An attribute is None where the method has no such thing.

    With `report_exp=True` estimates and limits are exponentiated; standard errors stay on the link scale.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    @property
    def coefficients_ma(self) -> pd.DataFrame | None:
        """After averaging: `Estimate`, `Std.Error`, `Lower CI` and `Upper CI`."""
        return frames.coefficient_table(self._evidence, AVERAGING)

    @property
    def coefficients_s(self) -> pd.DataFrame | None:
        """After selection, with the same columns."""
        return frames.coefficient_table(self._evidence, SELECTION)

    @property
    def coefficients_full(self) -> pd.DataFrame | None:
        """The pooled full model, for comparison; None if it has as many coefficients as rows."""
        return frames.coefficient_table(self._evidence, FULL)

    @property
    def coefficients_ma_boot(self) -> pd.DataFrame | None:
        """After averaging: `Estimate`, the bootstrap's `Lower CI` and `Upper CI`, `(Boot. mean)` and `(Boot. SE)`."""
        return frames.bootstrap_table(self._evidence, AVERAGING)

    @property
    def coefficients_boot_s(self) -> pd.DataFrame | None:
        """After selection, with the same columns."""
        return frames.bootstrap_table(self._evidence, SELECTION)

    @property
    def boot_results(self) -> tuple[pd.DataFrame | None, pd.DataFrame | None] | None:
        """Replicates by coefficient on the link scale, for selection and for averaging. Failed ones are left out."""
        if self._evidence.main.draws is None:
            return None
        return frames.replicate_table(self._evidence, SELECTION), frames.replicate_table(self._evidence, AVERAGING)

    @property
    def variable_importance(self) -> pd.Series | None:
        """The weight of the models that hold each term, largest first."""
        return frames.importance(self._evidence)

    def _each(self, field: str) -> list[Any] | None:
        values = [getattr(one, field) for one in self._evidence.estimates]
        return None if None in values else values

    def _over_imputations(self, field: str, combine: Any) -> float | None:
        values = self._each(field)
        return None if values is None else float(combine(values))

    @property
    def n_models(self) -> list[int] | None:
        """For each imputation, the number of candidates; under BIC+ those in the window, stepwise those tried."""
        return self._each("n_models")

    @property
    def skipped_weight(self) -> float | None:
        """An upper bound on the share of the weight that the search skipped, in the imputation where it is largest."""
        return self._over_imputations("skipped_weight", max)

    @property
    def chain_disagreement(self) -> float | None:
        """With `search="sample"`, the largest difference between two chains in any term's importance."""
        return self._over_imputations("chain_disagreement", max)

    @property
    def variance_component(self) -> float | None:
        """The variance of the random intercept or frailty in the selected model, averaged over the imputations."""
        return self._over_imputations("variance_component", np.mean)

    @property
    def overdispersion(self) -> float | None:
        """QAIC's c, averaged over the imputations."""
        return self._over_imputations("overdispersion", np.mean)

    @property
    def lambda_(self) -> float | list[float] | None:
        """The LASSO penalty of each imputation; with `lambda_choice="common"`, the one that they share."""
        penalties = self._each("penalty")
        return penalties[0] if penalties and self.setup.get("lambda_choice") == "common" else penalties

    @property
    def screened(self) -> list[str] | None:
        """The variables that `screen` removed."""
        return list(self._evidence.screened) if self.setup.screen else None

    @property
    def notes(self) -> list[str]:
        """The warnings raised."""
        return list(self._evidence.notes)

    @property
    def r_differences(self) -> list[str]:
        """The ways in which these numbers depart from those of R MAMI 0.9.13."""
        return list(self._evidence.r_differences)

    @property
    def setup(self) -> Setup:
        """The call, with the model as a formula and the seed that repeats it."""
        return self._evidence.setup

    def _printout(self) -> Printout:
        return printout_of(self)

    def _estimator(self, which: str | None) -> str:
        available = self._evidence.estimators
        if which is None:
            return next(iter(available))
        if choice("which", which, (AVERAGING, SELECTION, FULL)) not in available:
            raise MamiError(f"which={which!r}: this result has only {' and '.join(map(repr, available))}.")
        return which

    def summary(self, which: str | None = None) -> pd.DataFrame:
        """The short form: `Estimate`, `LCI`, `UCI`, `Boot LCI`, `Boot UCI`, and `VI` or `PEP`, where they exist.

        `which` is "averaging", "selection" or "full"; by default the first of these that the method has.
        """
        return frames.summary(self._evidence, self._estimator(which))

    def tidy(self) -> pd.DataFrame:
        """Every estimate in one long frame, with degrees of freedom and the fraction of missing information."""
        return frames.tidy(self._evidence)

    def models(self, top: int = 20) -> pd.DataFrame:
        """For each imputation, the best models' terms, log-likelihood, K, criterion, difference and weight."""
        return frames.model_table(self._evidence, whole("top", top, 1))

    def vcov(self, which: str | None = None) -> pd.DataFrame:
        """The pooled covariance of the coefficients on the link scale, the spread between models included."""
        covariance = pool_covariance(self._evidence.estimators[self._estimator(which)].parts)
        if covariance is None:
            advice = (
                "Pass calc_var='boot'" if self.setup.method in ("MMA", "JMA") else "Use which='selection' for its LASSO"
            )
            raise MamiError(f"method={self.setup.method!r} gave no covariance. {advice}, or which='full'.")
        index = frames.coefficient_index(self._evidence)
        return pd.DataFrame(covariance, index, index)

    def predict(
        self, newdata: Any = None, interval: bool = True, which: str | None = None, *, reference: Any = None
    ) -> pd.DataFrame | pd.Series:
        """Means for new rows, by default the analysed ones; for Cox, hazards relative to `reference`.

        With `interval`: `Estimate`, `Std.Error` (on the link scale), `Lower CI` and `Upper CI`, the last three NaN
        where the method has no covariance. Without it, just the estimates. A row with a missing value gets NaN.
        `reference` is "mean" or one row of data; by default, covariates of 0.
        """
        evidence = self._evidence
        interval = flag("interval", interval)
        rows = evidence.row_labels
        table = None
        if newdata is not None:
            frame = one_frame(newdata, "newdata")
            rows = frame.index
            table = to_table(frame)
        pooled = prediction.predict(evidence, self._estimator(which), table, interval, _as_reference(reference))
        predicted = frames.pooled_table(pooled, frames.by_outcome(evidence, rows))
        return predicted if interval else predicted["Estimate"]

    def refit(self, imputation: int = 1) -> Any:
        """The model selected in one imputation, as a statsmodels or lifelines fit, for their diagnostics.

        It has the estimates and standard errors of our selected model in that imputation. It takes the coded columns
        of the design matrix, named like the coefficients, not the data's own columns: give its `predict()` or
        `check_assumptions()` the frame from `refit_data()`.
        """
        return refitting.refit(self._evidence, imputation)

    def refit_data(self, newdata: Any = None, imputation: int = 1) -> pd.DataFrame:
        """Rows as `refit()`'s model takes them: the selected design columns, with factors and terms coded.

        By default the analysed rows. For lifelines these come with their time, event, strata, weights and clusters,
        and new rows with their strata.
        """
        frame = None if newdata is None else one_frame(newdata, "newdata")
        return refitting.refit_data(self._evidence, imputation, frame)

    @accepts_dotted
    def plot(
        self,
        shade_areas: bool = True,
        plots_p_page: Any = None,
        color: Any = None,
        adj_bw: float = 1,
        *,
        kind: str | None = None,
        which: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Any:
        """Draw the result, and return the matplotlib figure (a list of them if there are several pages).

        Parameters
        ----------
        shade_areas
            Shade each bootstrap density on either side of zero.
        plots_p_page
            Densities in one figure: a number, or R's "1", "4", "9" or "Everything". By default up to 24.
        color
            One colour, or two for below and above zero.
        adj_bw
            Multiplies the densities' bandwidth.
        kind
            "bootstrap" (the default after a bootstrap), "forest" (the default otherwise), "importance" or "models".
            The four arguments above shape only the first.
        which
            "averaging", "selection" or "full". By default the forest has all, and the densities the first.
        labels
            Readable names, as for `table()`.
        """
        from mami.report.plots.result import plot_result

        return plot_result(self, kind, which, shade_areas, plots_p_page, color, adj_bw, labels)

    @accepts_dotted
    def table(
        self,
        *,
        unadjusted: bool = False,
        full: bool | None = None,
        selected: bool | None = None,
        averaged: bool | None = None,
        p_values: bool | None = None,
        intercept: bool | None = None,
        report_exp: bool | None = None,
        digits: int | None = None,
        labels: Mapping[str, str] | None = None,
        caption: str | None = None,
    ) -> "PaperTable":
        """The table for a paper: the full model, the selected one and importance, side by side, with footnotes.

        Parameters
        ----------
        unadjusted
            Add the estimates from a model for each term alone.
        full, selected
            Show these models; by default, wherever the result has them.
        averaged
            Show the averaged model; by default only for LAE, MMA and JMA.
        p_values
            For the unadjusted and the full model; by default, together with `unadjusted`.
        intercept
            Show it; by default, unless the table holds ratios.
        report_exp
            Ratios in place of coefficients; by default as in the call.
        digits
            The least number of decimals. A row gets more if its limits need them.
        labels
            Readable names by column, term or coefficient: `{"stage": "WHO stage", "factor(stage)3": "III"}`.
        caption
            In place of the one that describes the model; "" for none.

        Returns
        -------
        PaperTable
            It prints, and exports to Markdown, LaTeX, HTML, Word, Excel and CSV.
        """
        from mami.api.table import PaperTable
        from mami.report.table_content import Wishes, content_of

        wishes = Wishes(unadjusted, full, selected, averaged, p_values, intercept, report_exp, digits, labels, caption)
        return PaperTable(content_of(self._evidence, wishes))

    @accepts_dotted
    def report(self, path: Any, *, title: str | None = None, **table_options: Any) -> None:
        """Write one HTML page that needs no network: the table, plots, notes, call, and a methods paragraph to adapt.

        Other keywords go to `table()`, and `labels` to the plots too. The page holds no rows of the data.
        """
        from mami.report.page import write_page

        write_page(self, path, title, table_options)

    def save(self, path: Any) -> None:
        """Write the whole result to one file for `mami.load()`. It holds the analysed rows: guard it as such."""
        from mami.results.storage import save

        save(self._evidence, path)


def _as_reference(reference: Any) -> prediction.Reference:
    if reference is None:
        return None
    if isinstance(reference, str):
        choice("reference", reference, ("mean",))
        return "mean"
    if isinstance(reference, pd.Series) or (
        isinstance(reference, Mapping) and all(map(np.isscalar, reference.values()))
    ):
        reference = pd.DataFrame([dict(reference)])
    return to_table(one_frame(reference, "reference"))
