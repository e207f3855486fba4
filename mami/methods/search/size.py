"""Forecasts a search from the data alone, so that the same call is refused or allowed on every machine."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, warn
from mami.methods.model import Model
from mami.numerics.newton import FULL
from mami.progress import is_worker

_WARN_SECONDS = 30
_REFUSE_SECONDS = 3600
_STEP = 0.1  # of log weight, in the histogram below
_FAR = 200.0


def seconds_per_fit(model: Model) -> float:
    """A rough cost on one ordinary core."""
    p, likelihood = len(model.term_of), model.likelihood
    if likelihood.quadratic:
        return 3e-7 + 1e-9 * p * p
    effort = 20 if likelihood.variance_component is not None else 1
    return 1e-6 + effort * likelihood.data.x.shape[1] * (1e-8 + 1e-9 * p + 5e-11 * p * p)


def seconds_for(fits: float, seconds_each: float) -> float:
    """A count of candidates can be an integer too large for a float."""
    return min(fits, 1e300) * seconds_each


def needs_forecast(model: Model, candidates: int) -> bool:
    """False if even fitting every candidate is quick."""
    return seconds_for(candidates, seconds_per_fit(model)) > _WARN_SECONDS


def models_that_matter(model: Model, unit_of: Ints, gain: Floats, reach: float) -> float:
    """How many sets of these terms lie within `reach` of the best log weight, were the terms independent."""
    full = model.full
    if full.covariance is None or not np.isfinite(full.covariance).all() or not math.isfinite(reach):
        return 2.0 ** min(len(gain), 1000)
    variance = np.diag(model.fits.inverse[FULL] if model.likelihood.robust else full.covariance)
    wald = np.divide(full.coef**2, variance, out=np.zeros_like(variance), where=variance > 0)
    gaps = np.abs(np.bincount(unit_of + 1, wald, len(gain) + 1)[1:] / 2 + gain)
    counts = np.zeros(int(min(reach, _FAR) / _STEP) + 1)
    counts[0] = 1.0
    for shift in np.round(np.minimum(gaps, 2 * _FAR) / _STEP).astype(int):
        if shift < len(counts):
            counts[shift:] = np.minimum(counts[shift:] + counts[: len(counts) - shift], 1e300)
    return float(counts.sum())


def describe_count(candidates: int) -> str:
    count = f"{candidates:,}" if candidates < 10**18 else f"about 10^{int(math.log10(candidates))}"
    return f"There are {count} candidate models"


def check_size(candidates: int, fits: float, seconds_each: float, insisted: bool, ways_out: str) -> None:
    """Refuse a search that would take hours, and warn of one that takes minutes."""
    seconds = seconds_for(min(fits, candidates), seconds_each)
    if seconds <= _WARN_SECONDS:
        return
    duration = next(
        "years" if seconds > 6e7 else f"{seconds / length:,.0f} {unit}"
        for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
        if seconds >= 2 * length
    )
    forecast = f"{describe_count(candidates)}, and the search may take {duration} for each data set."
    if seconds > _REFUSE_SECONDS and not insisted:
        raise MamiError(f"{forecast} {ways_out} search='exact' runs it all the same.")
    if not is_worker():  # the calling thread has said it
        warn(f"{forecast} {ways_out}")
