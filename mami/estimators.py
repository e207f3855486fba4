"""Mallows, jackknife and LASSO averaging as scikit-learn regressors. Importing this needs scikit-learn."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mami.api.lae import fit_lae
from mami.api.optimal import jma
from mami.arrays import Floats
from mami.checks import choice, flag
from mami.design.options import model_from_options
from mami.errors import import_extra, warn
from mami.inputs.arrays import joined
from mami.methods.model import mean_response

import_extra("sklearn", "sklearn", "MMARegressor, JMARegressor or LAERegressor")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402


class _AveragingRegressor(RegressorMixin, BaseEstimator):
    def fit(self, X: Any, y: Any) -> Self:
        """Fit on numeric covariates without gaps; the intercept is added."""
        values, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        names = getattr(self, "feature_names_in_", [f"x{j + 1}" for j in range(values.shape[1])])
        coefficients = self._average(y.astype(np.float64), pd.DataFrame(values, columns=names))
        self.intercept_, self.coef_ = float(coefficients.iloc[0]), coefficients.to_numpy(copy=True)[1:]
        return self

    def predict(self, X: Any) -> Floats:
        """The mean of each row."""
        check_is_fitted(self)
        link = validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_
        return mean_response(getattr(self, "family", "gaussian"), link)

    def _average(self, y: Floats, frame: pd.DataFrame) -> pd.Series:
        """Set `result_` and `weights_`, and return the coefficients."""
        raise NotImplementedError


class _OptimalRegressor(_AveragingRegressor):
    _ma_method: ClassVar[str]

    def __init__(self, model_subset: str = "nested") -> None:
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
        family: str = "gaussian",
        *,
        kfold: int = 10,
        alpha: float = 1.0,
        nlambda: int = 100,
        lambda_min_ratio: float | None = None,
        standardize: bool = True,
        shuffle: bool = False,
        random_state: Any = None,
    ) -> None:
        self.family, self.kfold, self.shuffle, self.random_state = family, kfold, shuffle, random_state
        self.alpha, self.nlambda = alpha, nlambda
        self.lambda_min_ratio, self.standardize = lambda_min_ratio, standardize

    def _average(self, y: Floats, frame: pd.DataFrame) -> pd.Series:
        family, sample = choice("family", self.family, ("gaussian", "binomial", "poisson")), joined(y, frame, "y", "X")
        self.result_ = fit_lae(
            model_from_options(sample.table, family, sample.outcome),
            sample.table,
            kfold=self.kfold,
            random=flag("shuffle", self.shuffle),
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            alpha=self.alpha,
            nlambda=self.nlambda,
            lambda_min_ratio=self.lambda_min_ratio,
            standardize=self.standardize,
        )
        for note in self.result_.notes:
            warn(note)
        self.weights_ = self.result_.sae_weights.to_numpy()
        return self.result_.coefficients["LAE est"]
