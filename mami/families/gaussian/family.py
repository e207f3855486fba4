"""The linear model's record. Weights are precisions."""

from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.families.family import Capability, Family, PathEnding, Words, random_intercept, robust_clusters
from mami.families.gaussian import least_squares, mixed, random_effects, several
from mami.families.links import IDENTITY
from mami.families.observations import Observations
from mami.families.outcome import Form, Outcome, OutcomeColumns
from mami.families.refitting import has_random_effect, named_outcome, no_such_model, statsmodels
from mami.families.rows import RowModel, RowState
from mami.numerics.likelihood import Likelihood, Procedure, Variant

_OFF_BOUNDARY = 1e-8  # statsmodels inverts the effects' covariance
_LEAST_VARIANCE = 1e-20  # relative to the outcome's: an exact fit must not divide by 0


def _likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    if len(observed.outcomes) > 1:
        return several.likelihood(observed, x, variant)
    return least_squares.likelihood(observed, x, variant)


def _has_several_effects(observed: Observations) -> bool:
    return bool(observed.specification.slope_labels) or observed.specification.subgroup_name is not None


def _mixed_likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    if _has_several_effects(observed):
        return random_effects.likelihood(observed, x, variant)
    return mixed.likelihood(observed, x, variant)


def _residual_variance(state: RowState, rng: np.random.Generator | None) -> Floats:
    """Given the coefficients, its posterior is RSS / chi-square(n)."""
    observed = state.observed
    squares = observed.weights @ (observed.y - state.link) ** 2
    squares = max(squares, _LEAST_VARIANCE * observed.weights.sum() * observed.y.var())
    if rng is None:
        return np.array([squares / observed.n])
    return np.array([squares / rng.chisquare(observed.n)])


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    return np.array([state.observed.y, state.observed.weights / parameters[0]])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    y = terms[0]
    precision = terms[1]
    for i in range(len(link)):
        out[i] = -0.5 * precision[i] * (y[i] - link[i]) ** 2


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    return state.link + rng.standard_normal(len(state.link)) * np.sqrt(parameters[0] / state.observed.weights)


def _check(written: OutcomeColumns) -> None:
    for index in range(len(written.values)):
        written.require_variation(index)


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    weighted = observed.specification.weight_name is not None
    if len(observed.outcomes) > 1:
        raise no_such_model("a regression of several outcomes with diagnostics")
    if weighted and has_random_effect(observed):
        raise no_such_model("a weighted gaussian random-intercept model by maximum likelihood")
    y = named_outcome(observed) - observed.offset
    if _has_several_effects(observed):
        return _refit_several_effects(observed, y, x)
    if has_random_effect(observed):
        reml = procedure.estimation == "restricted maximum likelihood"
        return statsmodels().MixedLM(y, x, observed.groups).fit(reml=reml)
    if weighted:
        return statsmodels().WLS(y, x, observed.weights).fit()
    return statsmodels().OLS(y, x).fit()


def _refit_several_effects(observed: Observations, y: pd.Series, x: pd.DataFrame) -> Any:
    """It starts at our variances, since statsmodels' own search often stops short of a maximum at a bound."""
    model = statsmodels().MixedLM
    from statsmodels.regression.mixed_linear_model import MixedLMParams, VCSpec

    specification = observed.specification
    columns = x.to_numpy().T
    working = columns / np.sqrt(np.mean(columns**2, axis=1, keepdims=True))
    covariance = random_effects.MixedModel(observed, working).relative_covariance()
    covariance += _OFF_BOUNDARY * np.diag(np.diag(covariance) + 1)
    effects = pd.DataFrame(random_effects.slope_values(observed).T, columns=list(specification.slope_labels))
    effects.insert(0, "Group", 1.0)
    count = effects.shape[1]
    inner = None
    if observed.subgroups is not None and observed.groups is not None:
        by_group = pd.Series(observed.subgroups).groupby(observed.groups)
        frames = [pd.get_dummies(codes, dtype=float) for _, codes in by_group]
        labels = [[str(code) for code in frame] for frame in frames]
        inner = VCSpec([specification.subgroup_name], [labels], [[frame.to_numpy() for frame in frames]])
    start = MixedLMParams.from_components(
        np.zeros(len(columns)), cov_re=covariance[:count, :count], vcomp=np.diag(covariance)[count:]
    )
    return model(y, x, observed.groups, exog_re=effects, exog_vc=inner).fit(start, reml=False)


GAUSSIAN = Family(
    name="gaussian",
    words=Words(title="Linear", regression="linear regression", ratio=None, ratio_letters=None, prediction="mean"),
    outcome=Outcome(
        kind="continuous",
        forms=(Form(("outcome",)), Form(("outcome",), function="cbind", repeats=True)),
        check_values=_check,
    ),
    likelihood=_likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, parameters=_residual_variance, draw=_draw),
    link=IDENTITY,
    variance=np.ones_like,
    deviance=lambda y, link: (y - link) ** 2,
    t_intervals=True,
    capabilities=frozenset(
        {
            Capability.LEAST_SQUARES,
            Capability.MEAN,
            Capability.PATH,
            Capability.PROFILE,
            Capability.ROBUST,
            Capability.RANDOM_SLOPES,
        }
    ),
    groupings=(
        random_intercept(
            _mixed_likelihood,
            r_difference=(
                "Linear mixed models are fitted by maximum likelihood; R MAMI's REML cannot compare fixed effects."
            ),
        ),
        robust_clusters(_likelihood),
    ),
    path_ending=PathEnding(most=0.999, lag=1, gain=0.0, share=1e-5),
    refit=_refit,
)
