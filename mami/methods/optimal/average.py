"""One data set's Mallows (Hansen 2007) or jackknife (Hansen and Racine 2012) average, and its bootstrap."""

from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design, Layout
from mami.errors import MamiError, counted
from mami.methods.method import Finding
from mami.methods.optimal.nested import NestedFits
from mami.methods.optimal.subsets import MOST_SLOPES, seconds_per_candidate, weigh_subsets
from mami.methods.search.size import check_size
from mami.methods.simplex import simplex_least_squares
from mami.progress import progress_bar

_REFUSE_HOURS = 3
_WAYS_OUT = "Use model_subset='nested', or fewer columns."
_LEFT_OUT = "Candidates left out{where}, as they repeat a smaller one or have no residual degrees of freedom: {count}."
_ALIASED = "Aliased columns: {names}. Each is constant or a combination of earlier columns, and gets 0 where it is. "
_LEVERED = (
    "Candidates that get weight 0{where}, as a row has leverage 1 and so cannot be predicted from the others: {count}. "
    "Merge thin levels, or use MMA."
)
_FIRST_LEVERED = " It first happens when {names} enters."
_SATURATED = (
    "The full model has no residual degrees of freedom{where}, so Mallows' error variance comes from the largest "
    "nested candidate that has some. It rests on {count} of them; JMA needs no such estimate."
)
_RESAMPLED = (
    "In {count} of the resamples behind the standard errors{where}, {names} was aliased or gave a row leverage 1. "
    "Those resamples count, with 0 for what they could not estimate. Merge thin levels."
)
_IN_R = {
    _ALIASED: "An aliased column gets 0; R MAMI sets every coefficient of such a candidate to 0.",
    _LEVERED: "A candidate with a leverage of 1 gets weight 0; R MAMI divides by rounding noise.",
}
_EXACT_WEIGHTS = "The weights over all subsets are exact; R MAMI's are approximate, and need not sum to 1."


@dataclass(frozen=True)
class Scheme:
    """The criterion, and the candidates: nested by "columns" or by "terms", or "all" subsets of the columns.

    Only Mallows' criterion is used with terms.
    """

    jackknife: bool
    candidates: Literal["columns", "terms", "all"]
    spent_df: int = 0  # taken from the divisor of Mallows' error variance

    def count(self, layout: Layout) -> int:
        slopes = len(layout.labels) - 1
        return {"columns": slopes + 1, "terms": len(layout.term_labels) + 1, "all": 2**slopes}[self.candidates]

    def r_differences(self, findings: tuple[Finding, ...] = ()) -> list[str]:
        found = [text for start, text in _IN_R.items() if any(one.template.startswith(start) for one in findings)]
        return [_EXACT_WEIGHTS] * (self.candidates == "all") + found


@dataclass(frozen=True, eq=False)
class Average:
    """The candidates of positive weight: their `numbers` from 0, and a row of `coefficients` for each."""

    fits: NestedFits
    numbers: Ints
    weights: Floats
    coefficients: Floats
    n_models: int
    findings: tuple[Finding, ...]

    @property
    def estimate(self) -> Floats:
        return self.weights @ self.coefficients + 0.0


@dataclass(frozen=True, eq=False)
class Resamples:
    """`estimates` is (resamples, coefficients)."""

    estimates: Floats
    findings: tuple[Finding, ...]


def check_candidates(layout: Layout, scheme: Scheme, rows: int, resamples: int) -> None:
    """Refuse all subsets where they are too many, and warn where they take minutes."""
    if scheme.candidates != "all":
        return
    slopes, count = len(layout.labels) - 1, scheme.count(layout)
    if slopes > MOST_SLOPES:
        raise MamiError(
            f"model_subset='all' takes at most {MOST_SLOPES} columns, but the design has {slopes:,}, "
            f"which make 2^{slopes} candidate models. {_WAYS_OUT}"
        )
    seconds = seconds_per_candidate(rows, scheme.jackknife) * (1 + resamples)
    if (hours := count * seconds / 3600) > _REFUSE_HOURS:
        work = counted(rows, "row") + f" and {resamples:,} resamples" * bool(resamples)
        raise MamiError(f"{count:,} candidate models on {work} would take about {hours:,.0f} hours. {_WAYS_OUT}")
    check_size(count, count, seconds, True, _WAYS_OUT)


def nested_sizes(fits: NestedFits, layout: Layout, by_terms: bool) -> Ints:
    """The number of estimable coefficients in each nested candidate."""
    sizes = np.cumsum(fits.kept)
    return sizes[np.append(np.diff(layout.term_of) != 0, True)] if by_terms else sizes


def average(design: Design, scheme: Scheme) -> Average:
    """Choose the weights. The design has an intercept, and at least two rows."""
    fits, layout = NestedFits(design), design.layout
    sizes = nested_sizes(fits, layout, by_terms=scheme.candidates == "terms")
    # A step that adds nothing estimable repeats the candidate before it.
    numbers = np.flatnonzero((np.diff(sizes, prepend=0) > 0) & (sizes < design.n))
    sizes, findings, charge = sizes[numbers], [], None
    if scheme.jackknife:
        weights = simplex_least_squares(fits.jackknife_residuals(sizes).T)
    else:
        residual_df = design.n - int(sizes[-1])
        charge = 2 * float(fits.residual_sums(sizes)[-1]) / max(residual_df - scheme.spent_df, 1)
        weights = simplex_least_squares(fits.rotated_residuals(sizes).T, charge * sizes.astype(np.float64))
        if fits.rank == design.n:
            findings.append(Finding(_SATURATED, count=residual_df))
    held, estimable, levered = np.flatnonzero(weights), len(numbers), len(numbers) - len(weights)
    cause = (layout.labels[numbers[len(weights)]],) if levered else ()
    if scheme.candidates == "all":
        start = np.cumsum(np.append(0, fits.kept[1:] * 2 ** np.arange(len(fits.kept) - 1)))[numbers[held]]
        found = weigh_subsets(fits, start, charge)
        numbers, weights, coefficients = found.numbers, found.weights, found.coefficients
        estimable, levered = found.estimable, found.levered
    else:
        numbers, weights, coefficients = numbers[held], weights[held], fits.coefficients(sizes[held])
    aliased = tuple(compress(layout.labels, fits.aliased))
    if (left_out := scheme.count(layout) - estimable) or aliased:
        findings.append(Finding(_ALIASED * bool(aliased) + _LEFT_OUT, aliased, left_out))
    if levered:
        findings.append(Finding(_LEVERED + _FIRST_LEVERED * bool(cause), cause, levered))
    return Average(fits, numbers, weights, coefficients, estimable, tuple(findings))


def resample(design: Design, scheme: Scheme, original: Average, count: int, rng: np.random.Generator) -> Resamples:
    """Repeat everything, the choice of weights included, on resamples of the rows."""
    estimates, known = np.empty((count, len(design.x))), _troubled_columns(original)
    troubled: list[list[str]] = []
    with progress_bar(count, "Standard errors", "resamples") as bar:
        for estimate in estimates:
            found = average(design.take(rng.integers(design.n, size=design.n)), scheme)
            estimate[:] = found.estimate
            if names := [name for name in _troubled_columns(found) if name not in known]:
                troubled.append(names)
            bar.update()
    named = tuple(dict.fromkeys(name for names in troubled for name in names))
    return Resamples(estimates, (Finding(_RESAMPLED, named, len(troubled)),) if troubled else ())


def _troubled_columns(found: Average) -> list[str]:
    return [name for finding in found.findings for name in finding.names]
