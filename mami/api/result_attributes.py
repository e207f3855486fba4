"""What a `mami()` result holds: its printout, its sources and its attributes."""

import pandas as pd

from mami.api.answer import Answer
from mami.api.answers import selection_frequency
from mami.api.citable import Citable
from mami.report.text.display import Printout
from mami.report.text.paragraph import methods_paragraph
from mami.report.text.printout import printout_of
from mami.results import frames
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis, Setup


class ResultAttributes(Citable):
    _fitted: FittedAnalysis

    def _printout(self) -> Printout:
        return printout_of(self._fitted)

    def _sources(self) -> list[str]:
        return methods_paragraph(self._fitted).cited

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
        return selection_frequency(self._fitted)

    @property
    def n_models(self) -> list[int] | None:
        """For each imputation, the number of candidates; under BIC+ those in the window, stepwise those tried."""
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
        """The LASSO penalty of each imputation; with `lambda_choice="common"`, the one that they share."""
        penalties = self._fitted.each("penalty")
        if penalties and self.setup.get("lambda_choice") == "common":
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
