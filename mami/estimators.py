"""Mallows, jackknife and LASSO averaging as scikit-learn regressors. Importing this needs scikit-learn."""

from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mami.api.lae import GlmFamily, LaeResult, glm_choice
from mami.api.optimal import jma
from mami.arrays import Floats
from mami.checks import flag
from mami.design.options import model_from_options
from mami.errors import import_extra, warn
from mami.families.registry import FAMILIES
from mami.inputs.arrays import joined
from mami.methods.method import Settings
from mami.methods.path.options import check_kfold
from mami.pipeline.one_data_set import fit_lae

import_extra("sklearn", "sklearn", "MMARegressor, JMARegressor or LAERegressor")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402


class _AveragingRegressor(RegressorMixin, BaseEstimator):
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit on numeric covariates without missing values; the intercept is added."""
        values, outcome = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        names = getattr(self, "feature_names_in_", [f"x{j + 1}" for j in range(values.shape[1])])
        coefficients = self._average(outcome.astype(np.float64), pd.DataFrame(values, columns=names))
        self.intercept_ = float(coefficients.iloc[0])
        self.coef_ = coefficients.to_numpy(copy=True)[1:]
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The mean of each row."""
        check_is_fitted(self)
        return self._mean(validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_)

    def _mean(self, link: Floats) -> Floats:
        return link

    def _average(self, y: Floats, frame: pd.DataFrame) -> pd.Series:
        """Set `result_` and `weights_`, and return the coefficients."""
        raise NotImplementedError


class _OptimalRegressor(_AveragingRegressor):
    _ma_method: ClassVar[Literal["JMA", "MMA"]]

    def __init__(self, model_subset: Literal["nested", "all"] = "nested") -> None:
        self.model_subset = model_subset

    def _average(self, y: Floats, frame: pd.DataFrame) -> pd.Series:
        self.result_ = jma(y, frame, self._ma_method, self.model_subset)
        self.weights_ = self.result_.weight.to_numpy()
        return self.result_.betahat


class MMARegressor(_OptimalRegressor):
    """Mallows averaging of linear models: `jma()` with ``ma_method="MMA"``.

    Parameters
    ----------
    model_subset
        "nested" adds the columns in their order; "all" takes every subset of at most 20.

    Attributes
    ----------
    coef_, intercept_, weights_, result_
        The averaged coefficients, the candidates' weights, and the whole result of `jma()`.
    """

    _ma_method = "MMA"


class JMARegressor(_OptimalRegressor):
    """Jackknife averaging of linear models, by `jma()`. Parameters and attributes are those of `MMARegressor`."""

    _ma_method = "JMA"


class LAERegressor(_AveragingRegressor):
    """Averaging of the fits along the LASSO path, by `lae()`.

    Parameters
    ----------
    family
        "gaussian", "binomial" or "poisson". `predict` gives means, so for "binomial" probabilities.
    kfold
        Folds for the weights. They run 1, 2, ..., k, 1, 2, ... down the rows.
    alpha, nlambda, lambda_min_ratio, standardize
        The path, as in glmnet: `alpha` is the LASSO's share of the elastic net, not the size of the penalty.
    shuffle, random_state
        Whether to shuffle the folds, and the seed.

    Attributes
    ----------
    coef_, intercept_, weights_, result_
        The averaged coefficients, the weight of each penalty from the largest, and the whole result of `lae()`.
    """

    def __init__(
        self,
        family: GlmFamily = "gaussian",
        *,
        kfold: int = 10,
        alpha: float = 1.0,
        nlambda: int = 100,
        lambda_min_ratio: float | None = None,
        standardize: bool = True,
        shuffle: bool = False,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.family = family
        self.kfold = kfold
        self.alpha = alpha
        self.nlambda = nlambda
        self.lambda_min_ratio = lambda_min_ratio
        self.standardize = standardize
        self.shuffle = shuffle
        self.random_state = random_state

    def _mean(self, link: Floats) -> Floats:
        return FAMILIES[self.family].mean(link)

    def _average(self, y: Floats, frame: pd.DataFrame) -> pd.Series:
        family = glm_choice("family", self.family)
        sample = joined(y, frame, "y", "X")
        options = {name: getattr(self, name) for name in ("alpha", "nlambda", "lambda_min_ratio", "standardize")}
        settings = Settings(kfold=check_kfold(self.kfold), cvr=flag("shuffle", self.shuffle), options=options)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        model = model_from_options(sample.table, family, sample.outcome)
        self.result_ = LaeResult(fit_lae(model, sample, settings, seed))
        for note in self.result_.notes:
            warn(note)
        self.weights_ = self.result_.sae_weights.to_numpy()
        return self.result_.coefficients["LAE est"]
