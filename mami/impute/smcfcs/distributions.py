"""Chooses a number's covariate model from its observed values, once, on the original data.

The flexible model costs precision in a small sample. So a number stays normal, or log-normal, as far as its residuals
give no evidence against that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from mami.arrays import Floats
from mami.impute.smcfcs.covariates import CovariateModel, Regressors
from mami.impute.smcfcs.margin import Margin, Support, support_of
from mami.impute.smcfcs.numbers import FlexibleModel, NormalModel
from mami.impute.smcfcs.plan import Covariate, least_whole_number
from mami.impute.smcfcs.scores import FEW_VALUES, NormalScores, normal_scores, standardised

_FEWEST_FOR_FLEXIBLE = 20
_HEAP = 0.1  # the share of the observations that one value may hold under a normal model
_LEVEL = 0.05  # of each test against the normal model
_UNITS_A_PREDICTOR = 4


@dataclass(frozen=True)
class Distribution:
    """A number's `method`, and what makes a model of that kind."""

    method: str
    new_model: Callable[[], CovariateModel]


def distribution_of(covariate: Covariate, values: Floats, regressors: Regressors) -> Distribution:
    """`values` are the observed ones, and `regressors` those of their units, for one chain."""
    scale = covariate.scale
    assert scale is not None
    observed = normal_scores(values)
    if covariate.chosen == "flexible" or (
        covariate.chosen is None and _needs_flexible(observed, scale.forward(values), regressors)
    ):
        return Distribution("flexible", partial(FlexibleModel, Margin(observed)))
    support = support_of(observed.values)
    if covariate.chosen is not None:  # the plain model, as in R
        support = Support(whole=covariate.is_integer)
    if support.whole:
        support = replace(support, low=max(support.low, least_whole_number(scale)))
    return Distribution(covariate.simple_method, partial(NormalModel, scale, support, values))


def _needs_flexible(observed: NormalScores, scaled: Floats, regressors: Regressors) -> bool:
    count = len(scaled)
    if len(observed.values) <= min(FEW_VALUES, count / 2):
        return True
    if count < _FEWEST_FOR_FLEXIBLE:
        return False
    if observed.counts.max() > max(_HEAP * count, FEW_VALUES / 2):
        return True
    return _least_p_value(standardised(scaled), regressors) < _LEVEL


def _least_p_value(values: Floats, regressors: Regressors) -> float:
    """Of the residuals' skewness, their kurtosis, and Koenker's test that their variance depends on the predictors."""
    count = len(values)
    x = regressors.x[0]
    if len(x) * _UNITS_A_PREDICTOR > count:  # residuals of so close a fit look normal, whatever the errors are
        x = x[:1]
    residuals = standardised(_residuals(values, x))
    p_values = [
        chdtrc(1, count * np.mean(residuals**3) ** 2 / 6),
        chdtrc(1, count * (np.mean(residuals**4) - 3) ** 2 / 24),
    ]
    spread = x[: regressors.spread + 1]
    if len(spread) > 1:
        unexplained = _residuals(standardised(residuals**2), spread)
        p_values.append(chdtrc(len(spread) - 1, max(count - unexplained @ unexplained, 0.0)))
    return float(min(p_values))


def _residuals(values: Floats, x: Floats) -> Floats:
    return values - np.linalg.lstsq(x.T, values, rcond=None)[0] @ x
