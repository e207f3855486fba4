"""Forecasts a search from the data alone, so that the same call is refused or allowed on every machine.

Only a user's function has to be timed.
"""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.design.constraints import Constraints
from mami.design.matrix import Layout
from mami.errors import MamiError, warn
from mami.methods.function_model import FunctionModel
from mami.methods.model import Model
from mami.methods.search.scoring import Scoring
from mami.numerics.newton import FULL
from mami.progress import is_worker

SLICE_SECONDS = 0.05  # compiled work between looks at Ctrl-C
WARN_SECONDS = 30
_REFUSE_SECONDS = 3600
_MOST_BYTES = 2**31
_BYTES_PER_NUMBER = 8
_MATRICES_PER_FIT = 7  # of coefficients by coefficients: the model's slots and work space
_MOST_COEFFICIENTS = 1000 * (math.isqrt(_MOST_BYTES // (_BYTES_PER_NUMBER * _MATRICES_PER_FIT)) // 1000)
_MOST_BY_FUNCTION = 2**16
_FUNCTION_WAYS_OUT = (
    "Name in fixed= the terms that belong in every model, limit the candidates with m_lim, "
    "or select stepwise with method='MS.criterion'."
)
_HUGE = 1e300  # counts are cut here, as a Python integer can be too large for a float
_BIN_WIDTH = 0.1  # of log weight, in the histogram of `models_that_matter`
_FURTHEST_REACH = 200.0
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60}
_TWO_YEARS = 2 * 365 * 86400

# Seconds on one ordinary core, fitted to timings.
_SWEEP_FIXED = 3e-7
_SWEEP_PER_CELL = 1e-9
_FIT_FIXED = 1e-6
_PER_ROW = 1e-8
_PER_ROW_AND_COLUMN = 1e-9
_PER_ROW_AND_CELL = 5e-11
_RANDOM_EFFECT_FACTOR = 20
_LISTED_FACTOR = 4  # a listed fit starts from the full model, not from its parent, and goes all the way


@dataclass(frozen=True)
class CandidateCount:
    """The number of candidates, or an upper bound where the constraints are too entangled to count them."""

    most: int
    exact: bool

    def sentence(self) -> str:
        number = f"{self.most:,}"
        if self.most >= 10**18:
            number = f"about 10^{round(math.log10(self.most))}"
        if self.exact:
            return f"There are {number} candidate models"
        return f"There may be up to {number} candidate models"


def count_candidates(constraints: Constraints) -> CandidateCount:
    count = constraints.count()
    if count is None:
        return CandidateCount(constraints.most(), exact=False)
    return CandidateCount(count, exact=True)


def check_width(layout: Layout) -> None:
    """Refuse a model too wide to be fitted at all, before anything of that size is made."""
    width = len(layout.coefficient_terms)
    if width > _MOST_COEFFICIENTS:
        raise MamiError(
            f"The full model has {width:,} coefficients, and candidates can be fitted with up to "
            f"{_MOST_COEFFICIENTS:,}. Leave out terms, or factors of many levels; remove variables with screen=; "
            "or use method='LASSO'."
        )


def check_search_memory(term_count: int, width: int) -> None:
    """The walk keeps one covariance matrix for each term that it has dropped."""
    needed = (term_count + 2) * width**2 * _BYTES_PER_NUMBER
    if needed > _MOST_BYTES:
        raise MamiError(
            f"A search over {term_count:,} terms with {width:,} coefficients needs too much memory: "
            f"{needed / 2**30:,.1f} GiB, where the limit is {_MOST_BYTES // 2**30}. "
            "Leave out terms, such as interactions of high order; remove variables with screen=; or use method='LASSO'."
        )


def seconds_per_fit(model: Model) -> float:
    """A rough cost of one fit within the walk."""
    p = len(model.term_of)
    likelihood = model.likelihood
    if likelihood.quadratic:
        return _SWEEP_FIXED + _SWEEP_PER_CELL * p * p
    rows = likelihood.data.x.shape[1]
    seconds = rows * (_PER_ROW + _PER_ROW_AND_COLUMN * p + _PER_ROW_AND_CELL * p * p)
    if likelihood.variance_component is not None:
        seconds *= _RANDOM_EFFECT_FACTOR
    return _FIT_FIXED + seconds


def seconds_per_listed_fit(model: Model) -> float:
    if isinstance(model, FunctionModel):
        return model.seconds_per_fit
    return _LISTED_FACTOR * seconds_per_fit(model)


def seconds_for(fits: float, seconds_each: float) -> float:
    return min(fits, _HUGE) * seconds_each


def needs_forecast(model: Model, count: CandidateCount) -> bool:
    """False if even fitting every candidate is quick."""
    return seconds_for(count.most, seconds_per_fit(model)) > WARN_SECONDS


def models_that_matter(model: Model, scoring: Scoring, reach: float) -> float:
    """How many sets of units lie within `reach` of the best log weight, were the units independent."""
    full = model.full
    if full.covariance is None or not np.isfinite(full.covariance).all() or not math.isfinite(reach):
        return min(2**scoring.unit_count, _HUGE)
    variance = np.diag(full.covariance)
    if model.likelihood.robust and not model.likelihood.quadratic:
        variance = np.diag(model.fits.inverse[FULL]) * scoring.design_effect
    wald = np.divide(full.coef**2, variance, out=np.zeros_like(variance), where=variance > 0)
    widths = scoring.sum_by_unit(np.ones(len(wald)))
    return _sets_within(np.abs(scoring.sum_by_unit(wald) / 2 + scoring.gain(widths)), reach)


def _sets_within(losses: Floats, reach: float) -> float:
    """How many subsets of `losses` sum to at most `reach`, by convolving a histogram."""
    counts = np.zeros(int(min(reach, _FURTHEST_REACH) / _BIN_WIDTH) + 1)
    counts[0] = 1.0
    shifts = np.round(np.minimum(losses, 2 * _FURTHEST_REACH) / _BIN_WIDTH).astype(int)
    for shift in shifts[shifts < len(counts)]:
        counts[shift:] = np.minimum(counts[shift:] + counts[: len(counts) - shift], _HUGE)
    return float(counts.sum())


def duration_in_words(seconds: float) -> str:
    if seconds > _TWO_YEARS:
        return "years"
    for unit, length in _SECONDS_IN.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def check_size(count: CandidateCount | int, fits: float, seconds_each: float, insisted: bool, ways_out: str) -> None:
    """Refuse a search that would take hours, and warn of one that takes minutes."""
    if isinstance(count, int):
        count = CandidateCount(count, exact=True)
    seconds = seconds_for(min(fits, count.most), seconds_each)
    if seconds <= WARN_SECONDS:
        return
    forecast = f"{count.sentence()}, and the search may take {duration_in_words(seconds)} for each data set."
    if seconds > _REFUSE_SECONDS and not insisted:
        raise MamiError(f"{forecast} {ways_out} search='exact' runs it all the same.")
    if not is_worker():  # the calling thread has said it
        warn(f"{forecast} {ways_out}")


def check_function_fits(model: Model, count: CandidateCount, insisted: bool) -> None:
    """A user's function must fit every candidate, and all the fits are kept."""
    seconds_each = seconds_per_listed_fit(model)
    if count.most > _MOST_BY_FUNCTION and not insisted:
        raise MamiError(
            f"{count.sentence()}, and model= must fit each, which may take "
            f"{duration_in_words(seconds_for(count.most, seconds_each))} for each data set. The limit is "
            f"{_MOST_BY_FUNCTION:,}. {_FUNCTION_WAYS_OUT} search='exact' runs it all the same."
        )
    check_size(count, count.most, seconds_each, insisted, _FUNCTION_WAYS_OUT)


def check_hopeless(count: CandidateCount, least_seconds_each: float, insisted: bool, ways_out: str) -> None:
    """Refuse, before any fit, to go through more candidates than even the cheapest fits would allow."""
    if not insisted and seconds_for(count.most, least_seconds_each) > _REFUSE_SECONDS:
        check_size(count, count.most, least_seconds_each, insisted, ways_out)
