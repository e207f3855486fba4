"""An ordinal model's prediction: the probability of each level of the outcome."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from mami.answers.prediction import CodedRows
from mami.arrays import Floats
from mami.inference.pooling import Pooled, pool
from mami.methods.method import Coefficients
from mami.results.fitted import FittedAnalysis

_NEAREST_CERTAINTY = 1e-15


def level_probabilities(fitted: FittedAnalysis, name: str, rows: list[CodedRows]) -> Pooled:
    """From each imputation's rows; the levels vary fastest.

    The probabilities come from the pooled thresholds and linear predictor, so they add up to 1. Each one's standard
    error is that of its logit, by the delta method in each imputation and Rubin's rules.
    """
    estimator = fitted.estimators[name]
    is_threshold = fitted.thresholds
    probabilities_at = fitted.family.level_probabilities
    assert probabilities_at is not None
    links = [one.x @ part.estimate + one.offset for one, part in zip(rows, estimator.parts, strict=True)]
    logits = []
    for one, link, part in zip(rows, links, estimator.parts, strict=True):
        probability, by_threshold = probabilities_at(link, part.estimate[is_threshold])
        probability = _uncertain(probability)
        variance = None
        if part.covariance is not None:
            variance = _variances(one.x, by_threshold, part.covariance) / (probability * (1 - probability)) ** 2
            variance = variance.T.ravel()
        logits.append(Coefficients(estimate=logit(probability).T.ravel(), variance=variance, df=part.df))
    pooled = pool(logits, estimator.rules)
    estimate = probabilities_at(np.mean(links, axis=0), estimator.pooled.estimate[is_threshold])[0].T.ravel()
    centre = logit(_uncertain(estimate))
    half_width = pooled.upper - pooled.estimate
    return replace(pooled, estimate=estimate, lower=expit(centre - half_width), upper=expit(centre + half_width))


def _uncertain(probability: Floats) -> Floats:
    return np.clip(probability, _NEAREST_CERTAINTY, 1 - _NEAREST_CERTAINTY)


def _variances(x: Floats, by_threshold: Floats, covariance: Floats) -> Floats:
    """(levels, rows), from `x`, (rows, coefficients), and derivatives `by_threshold`, (levels, thresholds, rows)."""
    variances = []
    for derivatives in by_threshold:
        gradient = -derivatives.sum(axis=0)[:, None] * x
        gradient[:, : len(derivatives)] = derivatives.T
        variances.append(((gradient @ covariance) * gradient).sum(axis=1))
    return np.maximum(variances, 0.0)
