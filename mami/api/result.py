"""The result of `mami()`. Its methods check their arguments, and hand the record to the layers below."""

import pickle
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mami.answers import refit as refitting
from mami.answers.contrast import contrast
from mami.answers.effect import standardised_effect
from mami.answers.first_table import DescribeOptions
from mami.answers.model_sets import conditional_table, steps_table
from mami.answers.prediction import ReferenceRow, predict
from mami.answers.proportional import proportional_tests
from mami.answers.sharing import without_data
from mami.answers.subgroups import with_columns_of
from mami.answers.term_tests import selection_frequency, tests_of
from mami.answers.validation.validate import USUAL_B, validate
from mami.api.answer import Answer, answer, as_extras
from mami.api.citable import Citable
from mami.api.equation import Equation, equation
from mami.api.plotting import KINDS, PlotKind, PlotOptions, plot_of
from mami.api.table import FilePath, PaperTable
from mami.bootstrap.origin import Origin
from mami.bootstrap.run import BootstrapOptions
from mami.checks import accepts_dotted, choice, flag, undotted, whole
from mami.errors import MamiError, warn
from mami.files import writable_path, write_whole
from mami.inputs.sources import Data, OneTable, one_frame
from mami.report.answers.effect import of_contrast, of_risks, of_standardised_effect
from mami.report.answers.proportional import of_proportional_hazards
from mami.report.answers.tests import of_conditional, of_selection, of_steps, of_terms
from mami.report.answers.validation import of_performance
from mami.report.page import page_of
from mami.report.plots.densities import density_style
from mami.report.tables.estimates import TableOptions, estimates_table
from mami.report.tables.first_table import analysed_table
from mami.report.tables.missing import MissingKind, missing_table
from mami.report.text.display import Printout
from mami.report.text.paragraph import sources_of
from mami.report.text.printout import printout_of
from mami.results import frames, storage
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis, Setup, Which

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType


class Result(Citable):
    """Pooled estimates after model averaging and selection. An attribute is None where the method has no such thing.

    With `report_exp=True` estimates and confidence intervals are exponentiated; standard errors stay on the link
    scale. `which` is "averaging", "selection" or "full"; by default the first of these that the method has.
    """

    def __init__(self, fitted: FittedAnalysis, origin: Origin | None = None) -> None:
        """`origin` is what resamples are drawn from. It is never saved."""
        self._fitted = fitted
        self._origin = origin

    def __getstate__(self) -> dict[str, object]:
        """The origin stays behind if pickle cannot take it, as when the imputer is a lambda."""
        try:
            pickle.dumps(self._origin)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_origin": None}
        return vars(self)

    def _printout(self) -> Printout:
        return printout_of(self._fitted)

    def _sources(self) -> list[str]:
        return sources_of(self._fitted)

    def _version(self) -> str:
        return self._fitted.versions.get("mami", super()._version())

    @property
    def coefficients_ma(self) -> pd.DataFrame | None:
        """After averaging: `Estimate`, `Std.Error`, `Lower CI` and `Upper CI`."""
        return frames.coefficient_table(self._fitted, AVERAGING)

    @property
    def coefficients_s(self) -> pd.DataFrame | None:
        """After selection, with the same columns."""
        return frames.coefficient_table(self._fitted, SELECTION)

    @property
    def coefficients_full(self) -> pd.DataFrame | None:
        """The pooled full model, for comparison; None if it has as many coefficients as rows."""
        return frames.coefficient_table(self._fitted, FULL)

    @property
    def coefficients_conditional(self) -> pd.DataFrame | None:
        """Each coefficient averaged over only the models that hold it, with the columns of `coefficients_ma`.

        These estimates are biased away from 0, most of all for a term of low importance. Predictions never use them.
        A coefficient that no averaged model holds is NaN, with a warning. None unless `method="MA.criterion"`.
        """
        frame, notes = conditional_table(self._fitted) or (None, [])
        return None if frame is None else answer(frame, of_conditional(self._fitted, frame, notes))

    @property
    def coefficients_ma_boot(self) -> pd.DataFrame | None:
        """After averaging: `Estimate`, the bootstrap's `Lower CI` and `Upper CI`, `(Boot. mean)` and `(Boot. SE)`."""
        return frames.bootstrap_table(self._fitted, AVERAGING)

    @property
    def coefficients_boot_s(self) -> pd.DataFrame | None:
        """After selection, with the same columns."""
        return frames.bootstrap_table(self._fitted, SELECTION)

    @property
    def boot_results(self) -> tuple[pd.DataFrame | None, pd.DataFrame | None] | None:
        """Replicates by coefficient on the link scale, for selection and for averaging. Failed ones are left out."""
        if self._fitted.main.draws is None:
            return None
        return frames.replicate_table(self._fitted, SELECTION), frames.replicate_table(self._fitted, AVERAGING)

    @property
    def variable_importance(self) -> pd.Series | None:
        """The weight of the models that hold each term, largest first."""
        return frames.importance(self._fitted)

    @property
    def selection_frequency(self) -> Answer | None:
        """By term: the share of `Imputations` whose selected model holds it, and of the bootstrap's `Replicates`."""
        shares = selection_frequency(self._fitted)
        return None if shares is None else answer(shares, of_selection(self._fitted, shares))

    @property
    def steps(self) -> pd.DataFrame | None:
        """With `method="MS.pooled"`: the `term` that left or entered at each step, and its `p`."""
        frame = steps_table(self._fitted)
        return None if frame is None else answer(frame, of_steps(self._fitted))

    @property
    def n_models(self) -> list[int] | None:
        """For each imputation, the number of candidates; under BIC+ or in a set those kept, stepwise those tried."""
        return self._fitted.each("n_models")

    @property
    def skipped_weight(self) -> float | None:
        """An upper bound on the share of the weight that the search skipped, in the imputation where it is largest."""
        return self._fitted.largest("skipped_weight")

    @property
    def chain_disagreement(self) -> float | None:
        """With `search="sample"`, the largest difference between two chains in any term's importance."""
        return self._fitted.largest("chain_disagreement")

    @property
    def variance_component(self) -> float | None:
        """The variance of the random intercept or frailty in the selected model, averaged over the imputations."""
        return self._fitted.mean_of("variance_component")

    @property
    def variance_components(self) -> pd.Series | None:
        """The random effects' variances and correlations, the residual variance and any intraclass correlation.

        They are the selected model's, averaged over the imputations. None without random effects.
        """
        return frames.variance_components(self._fitted)

    @property
    def overdispersion(self) -> float | None:
        """QAIC's c, averaged over the imputations."""
        return self._fitted.mean_of("overdispersion")

    @property
    def design_effect(self) -> float | None:
        """With robust errors, the c that divides the criterion's likelihood, averaged over the imputations."""
        return self._fitted.mean_of("design_effect")

    @property
    def theta(self) -> float | None:
        """The selected negative binomial model's theta, averaged over the imputations. Infinity is Poisson's fit."""
        return self._fitted.parameters.get("theta")

    @property
    def lambda_(self) -> float | list[float] | None:
        """The LASSO penalty of each imputation; if "common" or "stacked" chose it, the one that they share."""
        penalties = self._fitted.each("penalty")
        if penalties and self.setup.get("lambda_choice") in ("common", "stacked"):
            return penalties[0]
        return penalties

    @property
    def screened(self) -> list[str] | None:
        """The variables that `screen` removed."""
        return list(self._fitted.screened) if self.setup.screen else None

    @property
    def notes(self) -> list[str]:
        """The warnings raised."""
        return list(self._fitted.notes)

    @property
    def r_differences(self) -> list[str]:
        """The ways in which these numbers depart from those of R MAMI 0.9.13."""
        return list(self._fitted.r_differences)

    @property
    def setup(self) -> Setup:
        """The call, with the model as a formula and the seed that repeats it."""
        return self._fitted.setup

    @accepts_dotted
    def summary(self, which: Which | None = None) -> pd.DataFrame:
        """The short form: `Estimate`, `LCI`, `UCI`, `Boot LCI`, `Boot UCI`, and `VI` or `PEP`, where they exist."""
        return frames.summary(self._fitted, self._fitted.estimator_name(which))

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """Every estimate in one long frame, with degrees of freedom and the fraction of missing information."""
        return frames.tidy(self._fitted)

    @accepts_dotted
    def models(self, top: int = 20) -> pd.DataFrame:
        """For each imputation, the best models' terms, log-likelihood, K, criterion, difference and weight."""
        return frames.model_table(self._fitted, whole("top", top, 1))

    @accepts_dotted
    def vcov(self, which: Which | None = None) -> pd.DataFrame:
        """The pooled covariance of the coefficients on the link scale, the spread between models included."""
        return frames.covariance_table(self._fitted, self._fitted.estimator_name(which))

    @accepts_dotted
    def tests(self, kind: Literal["terms", "proportional"] = "terms") -> Answer:
        """Each term of the full model, tested together with the terms that contain it: `F`, `df1`, `df2` and `p`.

        The test is Wald's, pooled over the imputations by D1. With `kind="proportional"`, a Cox model's terms are
        tested for proportional hazards instead, as by R's `cox.zph`, and pooled by D2.
        """
        if choice("kind", kind, ("terms", "proportional")) == "proportional":
            frame, notes = proportional_tests(self._fitted.with_data("tests(kind='proportional')"))
            return answer(frame, of_proportional_hazards(self._fitted, notes))
        frame, notes = tests_of(self._fitted)
        return answer(frame, of_terms(self._fitted, frame, notes))

    @accepts_dotted
    def predict(
        self,
        newdata: OneTable | None = None,
        interval: bool = True,
        which: Which | None = None,
        *,
        times: float | Sequence[float] | None = None,
        reference: ReferenceRow | None = None,
    ) -> pd.DataFrame | pd.Series:
        """Means for new rows, by default the analysed ones; for Cox, relative hazards or risks.

        An ordinal model gives each level's probability: under the index level `level`, or without `interval` in a
        column each. Its standard errors are those of the logits.

        Parameters
        ----------
        newdata
            Its columns are found by name. A row with a missing value gets NaN.
        interval
            Give `Estimate`, `Std.Error` (on the link scale), `Lower CI` and `Upper CI`, the last three NaN where the
            method has no covariance. Without it, just the estimates.
        times
            For Cox: the risk of the event by this time. A list adds the index level `time`.
        reference
            For Cox: what a hazard is relative to, "mean" or one row of data. By default, covariates of 0.
        """
        name = self._fitted.estimator_name(which)
        found = predict(self._fitted, name, _optional_frame(newdata), flag("interval", interval), times, reference)
        if interval and times is not None:
            return answer(found.table, of_risks(self._fitted, name, found.table, times, found.notes))
        for note in found.notes:
            warn(note)
        return found.table if interval else found.estimates()

    @accepts_dotted
    def effect(
        self,
        column: str,
        values: Sequence[object] | None = None,
        *,
        time: float | None = None,
        scale: str | None = None,
        by: str | Sequence[str] | None = None,
        which: Which | None = None,
        B: int = 0,
        seed: int | None = None,
        ncores: int = 1,
        executor: Executor | Any = None,
        X_org: OneTable | None = None,
        imputer: Any = None,
    ) -> Answer:
        """The standardised effect: set a column to each value in every row, and average the predicted means.

        Parameters
        ----------
        column
            A covariate. Every term that uses it is remade.
        values
            The first is the one to compare with. By default a factor's levels, or a number's quartiles.
        time
            For Cox, which needs it: the effect is on the risk by this time.
        scale
            For Cox: "risk", or "rmst" for the mean time without the event up to `time`.
        by
            A column, an expression such as `"cut(age, c(0, 65, Inf))"`, or a list of them: the effect within each of
            their subgroups, with the columns `n`, `events` and, for the full model, `p interaction`.
        B
            Bootstrap samples of the whole analysis, which add `Boot Lower CI` and `Boot Upper CI`.
        seed, ncores, executor, X_org, imputer
            As for `validate()`.

        Returns
        -------
        Answer
            Each value's mean, their `difference` and their `ratio`, in the columns of `predict()`.
        """
        options = BootstrapOptions(B=B, seed=seed, ncores=ncores, executor=executor, X_org=X_org, imputer=imputer)
        name = self._fitted.estimator_name(which)
        found = standardised_effect(
            self._fitted.with_data("effect()"),
            name,
            column,
            values,
            time=time,
            scale=scale,
            by=by,
            origin=self._origin,
            options=options,
        )
        return answer(found.table, of_standardised_effect(self._fitted, found))

    @accepts_dotted
    def contrast(
        self,
        column: str,
        values: Sequence[object] | None = None,
        *,
        pairs: Literal["first", "all"] = "first",
        by: str | Sequence[str] | None = None,
        report_exp: bool | None = None,
        which: Which | None = None,
        B: int = 0,
        seed: int | None = None,
        ncores: int = 1,
        executor: Executor | Any = None,
        X_org: OneTable | None = None,
        imputer: Any = None,
    ) -> Answer:
        """The effect on the model's own scale: the mean change in the linear predictor between a column's values.

        It gives a spline its odds or hazard ratio, and an interaction its subgroups. The arguments are those of
        `effect()`, and these.

        Parameters
        ----------
        pairs
            Compare each value with the "first", or "all" with each other.
        report_exp
            Ratios in place of differences; by default as in the call. Standard errors stay on the link scale.

        Returns
        -------
        Answer
            A row such as `60 vs 45` for each comparison, in the columns of `predict()`.
        """
        options = BootstrapOptions(B=B, seed=seed, ncores=ncores, executor=executor, X_org=X_org, imputer=imputer)
        name = self._fitted.estimator_name(which)
        found = contrast(
            self._fitted.with_data("contrast()"),
            name,
            column,
            values,
            pairs=pairs,
            by=by,
            report_exp=report_exp,
            origin=self._origin,
            options=options,
        )
        return answer(found.table, of_contrast(self._fitted, found))

    @accepts_dotted
    def validate(
        self,
        newdata: Data | None = None,
        *,
        B: int | None = None,
        time: float | None = None,
        which: Which | None = None,
        seed: int | None = None,
        ncores: int = 1,
        executor: Executor | Any = None,
        X_org: OneTable | None = None,
        imputer: Any = None,
    ) -> Answer:
        """How well the pooled coefficients predict, and how much of that is overfitting.

        Parameters
        ----------
        newdata
            A frame or imputations with the outcome, for an external validation. A frame's missing predictors are
            imputed without the outcome.
        B
            Bootstrap samples, each imputed and averaged or selected anew: 200 without `newdata`. With 0, only the
            apparent performance.
        time
            For Cox: adds `O/E` and `Brier` at this time.
        seed, ncores, executor
            As for `mami()`. By default the result's own seed.
        X_org, imputer
            The data before imputation and how to impute them, where the result lacks them, as a loaded one does.

        Returns
        -------
        Answer
            A row for each measure, with the columns `Apparent`, `Optimism` and `Corrected`, or `External`; and
            the `Lower CI` and `Upper CI` of the last of these.
        """
        if B is None:
            B = USUAL_B if newdata is None else 0
        options = BootstrapOptions(B=B, seed=seed, ncores=ncores, executor=executor, X_org=X_org, imputer=imputer)
        name = self._fitted.estimator_name(which)
        found = validate(self._fitted.with_data("validate()"), name, newdata, time, self._origin, options)
        return answer(found.table, of_performance(self._fitted, name, found))

    @accepts_dotted
    def equation(self, times: float | Sequence[float] | None = None, *, which: Which | None = None) -> Equation:
        """All that a reader needs to compute a prediction, with a worked example. Its `.xlsx` is a calculator.

        For Cox, `times` are those at which the baseline hazard is given.
        """
        return equation(self._fitted.with_data("equation()"), self._fitted.estimator_name(which), times)

    @accepts_dotted
    def refit(self, imputation: int = 1) -> Any:
        """The model selected in one imputation, as a statsmodels or lifelines fit, for their diagnostics.

        It has the estimates and standard errors of our selected model in that imputation. It takes the coded columns
        of the design matrix, named like the coefficients, not the data's own columns: give its `predict()` or
        `check_assumptions()` the frame from `refit_data()`.
        """
        return refitting.refit(self._fitted.with_data("refit()"), imputation)

    @accepts_dotted
    def refit_data(self, newdata: OneTable | None = None, imputation: int = 1) -> pd.DataFrame:
        """Rows as `refit()`'s model takes them: the selected design columns, with factors and terms coded.

        By default the analysed rows. For lifelines these come with their time, event, strata, weights and clusters,
        and new rows with their strata. An offset comes last, as `(offset)`, where the model's `predict()` finds it.
        """
        return refitting.refit_data(self._fitted.with_data("refit_data()"), imputation, _optional_frame(newdata))

    @accepts_dotted
    def plot(
        self,
        shade_areas: bool = True,
        plots_p_page: int | str | None = None,
        color: "ColorType | Sequence[ColorType] | None" = None,
        adj_bw: float = 1,
        *,
        kind: PlotKind | None = None,
        which: Which | None = None,
        labels: Mapping[str, str] | None = None,
        per: Mapping[str, float] | None = None,
        term: str | None = None,
        newdata: Data | None = None,
        time: float | None = None,
        by: str | Sequence[str] | None = None,
        values: Sequence[object] | None = None,
    ) -> "Figure | list[Figure]":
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
            "bootstrap" (the default after a bootstrap), which alone takes the four arguments above; "forest" (the
            default otherwise), "importance", "models", "path", "effect", "subgroups", "survival", "schoenfeld",
            "calibration", "roc" or "decision".
        which
            By default the forest has all the models. With "selection", "importance" shows how often each term was
            selected.
        labels, per
            Readable names and steps, as for `table()`.
        term
            For "effect" and "schoenfeld": the covariate that is drawn. For "subgroups": the exposure.
        newdata
            For "survival": a row for each curve. For "calibration", "roc" and "decision": as for `validate()`.
        time
            For those three in a model of hazards: the time by which risks are judged. For "subgroups": draws
            differences of the risk by then.
        by, values
            For "subgroups": as for `contrast()`. For "survival", `by` draws a standardised curve for each level, over
            the numbers at risk.
        """
        if isinstance(shade_areas, str) and shade_areas in KINDS:
            raise MamiError(f"The first argument is shade_areas, as in R. Write plot(kind={shade_areas!r}).")
        if kind not in (None, "bootstrap", "forest", "importance", "models") and kind in KINDS:
            self._fitted.with_data(f"plot(kind={kind!r})")
        style = density_style(shade_areas, plots_p_page, color, adj_bw)
        options = PlotOptions(which=which, per=per, term=term, newdata=newdata, time=time, by=by, values=values)
        return plot_of(with_columns_of(by, self._fitted, self._origin), kind, style, labels, options)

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
        counts: bool = False,
        per: Mapping[str, float] | None = None,
    ) -> PaperTable:
        """The table for a paper: the full, selected and averaged model and importance, side by side, with footnotes.

        Parameters
        ----------
        unadjusted
            Add the estimates from a model for each term alone.
        full, selected, averaged
            Show these models; by default, wherever the result has them.
        p_values
            For the unadjusted and the full model, which also gets `tests()` beside each factor and spline. By default,
            together with `unadjusted`.
        intercept
            Show it, or the thresholds; by default, unless the table holds ratios.
        report_exp
            Ratios in place of coefficients; by default as in the call.
        digits
            The least number of decimals. A row gets more if its confidence intervals need them.
        labels
            Readable names by column, term or coefficient: `{"stage": "WHO stage", "factor(stage)3": "III"}`.
        caption
            In place of the one that describes the model; "" for none.
        counts
            Add the numbers of rows and events, by level.
        per
            The step that an estimate is for, by variable: `{"age": 10}`.

        Returns
        -------
        PaperTable
            It prints, and exports to Markdown, LaTeX, HTML, Word, Excel and CSV.
        """
        if counts:
            self._fitted.with_data("table(counts=True)")
        options = TableOptions(
            unadjusted=unadjusted,
            full=full,
            selected=selected,
            averaged=averaged,
            p_values=p_values,
            intercept=intercept,
            report_exp=report_exp,
            digits=digits,
            labels=labels,
            caption=caption,
            counts=counts,
            per=per,
        )
        return PaperTable(estimates_table(self._fitted, options))

    @accepts_dotted
    def describe(
        self,
        by: str | None = None,
        *,
        columns: Sequence[str] | None = None,
        median: bool | Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        imputed: bool = False,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        caption: str | None = None,
    ) -> PaperTable:
        """A paper's first table, of the people who were analysed and the model's columns. See `mami.describe()`.

        It describes the observed values, or with `imputed` pools the imputations.
        """
        options = DescribeOptions(
            by=by, columns=columns, median=median, categorical=categorical, imputed=flag("imputed", imputed)
        )
        return PaperTable(
            analysed_table(self._fitted.with_data("describe()"), options, labels, digits, caption, self._origin)
        )

    @accepts_dotted
    def missing_table(
        self,
        kind: MissingKind = "counts",
        *,
        labels: Mapping[str, str] | None = None,
        per: Mapping[str, float] | None = None,
        report_exp: bool | None = None,
        caption: str | None = None,
    ) -> PaperTable:
        """A table on the missing data, as STROBE asks for. The keywords are those of `table()`.

        Parameters
        ----------
        kind
            "counts": each variable's missing values, and the complete cases. "characteristics": complete beside
            incomplete rows. "values": observed beside imputed values. "estimates": complete-case beside imputed
            estimates. "monte_carlo": the error from using only M imputations, and the m that would make it small.
            "recovery": hide values of the complete cases, impute them, and show how far the estimates move; it imputes
            many times.
        """
        ratio = self.setup.report_exp if report_exp is None else flag("report_exp", report_exp)
        return PaperTable(
            missing_table(
                self._fitted.with_data("missing_table()"),
                kind,
                labels=labels,
                per=per,
                report_exp=ratio,
                caption=caption,
                origin=self._origin,
            )
        )

    @accepts_dotted
    def report(
        self,
        path: FilePath,
        *,
        title: str | None = None,
        answers: Answer | PaperTable | Sequence[Answer | PaperTable] = (),
        **table_options: Any,
    ) -> None:
        """Write one HTML page that needs no network: tables, plots, notes, the call, and a methods paragraph to adapt.

        `answers` adds what `tests()`, `effect()`, `validate()`, `predict(times=)` or `selection_frequency` gave.
        Other keywords go to `table()`, and `labels` and `per` to the plots too. The page holds no rows of the data.
        """
        if writable_path(path, "path").suffix.lower() not in (".html", ".htm"):
            raise MamiError(
                f"path: the report is a web page, so {path} should end in .html. For other formats use table()."
            )
        known = [option.name for option in fields(TableOptions)]
        options = TableOptions(**undotted(table_options, [*known, "title", "answers"], "report"))
        page = page_of(self._fitted.with_data("report()"), title, options, as_extras(answers))
        write_whole(path, page.encode(errors="replace"))

    @accepts_dotted
    def save(self, path: FilePath, data: bool = True) -> None:
        """Write the result to one file for `mami.load()`. It holds the patients' rows and labels: guard it as such.

        With `data=False` it holds none, so that the model can be shared. It then still prints, tabulates and predicts
        for new patients, and refuses the rest.
        """
        fitted = self._fitted
        if not flag("data", data):
            printout_of(fitted)  # what these say of the sample is remembered
            sources_of(fitted)
            with suppress(MamiError):
                self.table(unadjusted=True)
            fitted = without_data(fitted)
        storage.save(fitted, path)


@accepts_dotted
def load(path: FilePath) -> Result:
    """Open a result that `save()` wrote, with this or any earlier version. Nothing in the file is run."""
    return Result(storage.load_fitted(path))


def _optional_frame(newdata: OneTable | None) -> pd.DataFrame | None:
    return None if newdata is None else one_frame(newdata, "newdata")
