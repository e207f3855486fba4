"""Chooses a number's covariate model from its observed values, once, on the original data.

The flexible model costs precision in a small sample. So a number stays normal, or log-normal, as far as its residuals
give no evidence against that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from scipy.special import chdtrc

from mami.arrays import Floats
from mami.impute.smcfcs.covariates import CovariateModel, Regressors
from mami.impute.smcfcs.margin import Margin, Support, support_of
from mami.impute.smcfcs.methods import Covariate, least_whole_number
from mami.impute.smcfcs.numbers import FlexibleModel, NormalModel
from mami.impute.smcfcs.scores import FEW_VALUES, NormalScores, departures_from_normal, normal_scores

_FEWEST_FOR_FLEXIBLE = 20
_HEAP = 0.1  # the share of the observations that one value may hold under a normal model
_LEVEL = 0.05  # of each test against the normal model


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
    statistics, freedom = departures_from_normal(scaled, regressors.x[0], regressors.spread)
    return bool(chdtrc(freedom, statistics).min() < _LEVEL)
