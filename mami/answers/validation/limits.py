"""Confidence limits for the measures of a validation."""

from collections.abc import Sequence

import numpy as np

from mami.arrays import Floats
from mami.families.measures import Measure
from mami.inference.pooling import Rules, mean_of_known, pool_values
from mami.numerics.resampling import AT_B_PLUS_ONE, Draws

# A fit makes these ideal in its own data, whatever the sample, so their spread there says nothing.
_FIXED_BY_FITTING = ("Slope", "Intercept", "O/E")


def pooled_limits(measures: Sequence[Sequence[Measure]], level: float) -> Floats:
    """Pool each measure and its variance by Rubin's rules, on its own scale: (lower and upper, measures)."""
    limits = []
    for each in zip(*measures, strict=True):
        scale = each[0].scale
        links = scale.function(np.array([measure.value for measure in each]))
        with np.errstate(divide="ignore", invalid="ignore"):
            variances = np.array([measure.variance for measure in each]) / scale.slope(links) ** 2
        pooled = pool_values(links, variances, np.isfinite(links), Rules(level))
        limits.append(scale.inverse(np.concatenate([pooled.lower, pooled.upper])))
    return np.transpose(limits)


def corrected_limits(
    measures: Sequence[Measure], apparent: Floats, own: Floats, original: Floats, level: float
) -> Floats:
    """The percentile interval of the replicates' performance in their `own` data, less the optimism (Noma et al. 2021).

    For calibration it is that of the apparent value less each replicate's optimism, whose spread is that of the
    replicates' performance in the `original` data. Both arrays are (replicates, measures).
    """
    optimism = own - original
    is_fixed = [measure.name in _FIXED_BY_FITTING for measure in measures]
    values = np.where(is_fixed, apparent - optimism, own - mean_of_known(optimism))
    finite = np.where(np.isfinite(values), values, np.nan)
    limits = np.array(Draws(np.arange(len(values)), finite, AT_B_PLUS_ONE).summary(level)[:2])
    lowest, highest = np.transpose([measure.scale.inverse(np.array([-np.inf, np.inf])) for measure in measures])
    return np.clip(limits, lowest, highest)
