"""One data set's Mallows (Hansen 2007) or jackknife (Hansen and Racine 2012) average."""

from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import Design, Layout
from mami.errors import MamiError, counted
from mami.methods.estimable import estimable_in
from mami.methods.method import Finding
from mami.methods.optimal.nested import NestedFits
from mami.methods.optimal.subsets import MOST_SLOPES, Weighting, seconds_per_candidate, weigh_subsets
from mami.methods.search.size import check_size
from mami.methods.simplex import simplex_least_squares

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
_IN_R = {
    _ALIASED: "An aliased column gets 0; R MAMI sets every coefficient of such a candidate to 0.",
    _LEVERED: "A candidate with a leverage of 1 gets weight 0; R MAMI divides by rounding noise.",
}
_EXACT_WEIGHTS = "The weights over all subsets are exact; R MAMI's are approximate, and need not sum to 1."
DIVISOR_IN_R = "The error variance divides by n - K; R MAMI's mma divides by n - K - 1."


@dataclass(frozen=True)
class Scheme:
    """The criterion, and the candidates: nested by "columns" or by "terms", or "all" subsets of the columns.

    Only Mallows' criterion is used with terms.
    """

    jackknife: bool
    candidates: Literal["columns", "terms", "all"]
    spent_df: int = 0  # taken from the divisor of Mallows' error variance

    @property
    def method(self) -> str:
        """As `mami()` calls it."""
        if self.jackknife:
            return "JMA"
        return "MMA"

    def count(self, layout: Layout) -> int:
        if self.candidates == "terms":
            return len(layout.term_labels) + 1
        if self.candidates == "columns":
            return len(layout.labels)
        return 2 ** (len(layout.labels) - 1)

    def r_differences(self, findings: tuple[Finding, ...] = ()) -> list[str]:
        differences = []
        if self.candidates == "all":
            differences.append(_EXACT_WEIGHTS)
        for opening, difference in _IN_R.items():
            if any(finding.template.startswith(opening) for finding in findings):
                differences.append(difference)
        return differences


@dataclass(frozen=True, eq=False)
class OptimalAverage:
    """The candidates of positive weight: their `numbers` from 0, and a row of `coefficients` for each.

    `barred` flags the coefficients that are 0, or mean something else, as a row of leverage 1 ruled candidates out.
    """

    fits: NestedFits
    numbers: Ints
    weights: Floats
    coefficients: Floats
    n_models: int
    barred: Flags
    findings: tuple[Finding, ...]

    @property
    def estimate(self) -> Floats:
        return self.weights @ self.coefficients + 0.0  # adding 0 turns -0 into 0


def check_candidates(layout: Layout, scheme: Scheme, rows: int, resamples: int) -> None:
    """Refuse all subsets where they are too many, and warn where they take minutes."""
    if scheme.candidates != "all":
        return
    slopes = len(layout.labels) - 1
    if slopes > MOST_SLOPES:
        raise MamiError(
            f"model_subset='all' takes at most {MOST_SLOPES} columns, but the design has {slopes:,}, "
            f"which make 2^{slopes} candidate models. {_WAYS_OUT}"
        )
    count = scheme.count(layout)
    seconds = seconds_per_candidate(rows, scheme.jackknife) * (1 + resamples)
    hours = count * seconds / 3600
    if hours > _REFUSE_HOURS:
        work = counted(rows, "row")
        if resamples:
            work += f" and {resamples:,} resamples"
        raise MamiError(f"{count:,} candidate models on {work} would take about {hours:,.0f} hours. {_WAYS_OUT}")
    check_size(count, count, seconds, True, _WAYS_OUT)


def nested_sizes(fits: NestedFits, layout: Layout, by_terms: bool) -> Ints:
    """The number of estimable coefficients in each nested candidate."""
    sizes = np.cumsum(fits.kept.astype(np.int64))
    if not by_terms:
        return sizes
    ends_a_term = np.append(np.diff(layout.term_of) != 0, True)
    return sizes[ends_a_term]


def average(design: Design, scheme: Scheme) -> OptimalAverage:
    """Choose the weights. The design has an intercept, and at least two rows."""
    fits = NestedFits(design)
    layout = design.layout
    sizes = nested_sizes(fits, layout, by_terms=scheme.candidates == "terms")
    # A step that adds nothing estimable repeats the candidate before it.
    numbers = np.flatnonzero((np.diff(sizes, prepend=0) > 0) & (sizes < design.n))
    sizes = sizes[numbers]

    findings = []
    penalty = None
    if scheme.jackknife:
        weights = simplex_least_squares(fits.jackknife_residuals(sizes).T)
    else:
        residual_df = design.n - int(sizes[-1])
        error_variance = float(fits.residual_sums(sizes)[-1]) / max(residual_df - scheme.spent_df, 1)
        penalty = 2 * error_variance
        weights = simplex_least_squares(fits.rotated_residuals(sizes).T, penalty * sizes.astype(np.float64))
        if fits.rank == design.n:
            findings.append(Finding(_SATURATED, count=residual_df))

    held = np.flatnonzero(weights)
    levered = numbers[len(weights) :]
    if scheme.candidates == "all":
        bits = np.append(0, fits.kept[1:] * 2 ** np.arange(len(fits.kept) - 1))
        found = weigh_subsets(fits, np.cumsum(bits)[numbers[held]], penalty)
    else:
        found = Weighting(
            numbers=numbers[held],
            weights=weights[held],
            coefficients=fits.coefficients(sizes[held]),
            estimable=len(numbers),
            levered=len(levered),
        )
    findings += _left_out(fits, layout, scheme.count(layout) - found.estimable)
    if len(levered):
        findings.append(Finding(_LEVERED + _FIRST_LEVERED, (layout.labels[levered[0]],), found.levered))
    elif found.levered:
        findings.append(Finding(_LEVERED, count=found.levered))
    return OptimalAverage(
        fits=fits,
        numbers=found.numbers,
        weights=found.weights,
        coefficients=found.coefficients,
        n_models=found.estimable,
        barred=_barred(design, fits, scheme, levered),
        findings=tuple(findings),
    )


def _barred(design: Design, fits: NestedFits, scheme: Scheme, levered: Ints) -> Flags:
    """`levered` numbers the nested candidates that have such a row, each by the column that it adds."""
    barred = np.zeros(len(design.x), dtype=bool)
    if not len(levered) or fits.rank == design.n:
        return barred
    if scheme.candidates == "columns":
        barred[levered] = True
    return barred | estimable_in([design]).lost_in(design.take(~fits.levered_rows()))


def _left_out(fits: NestedFits, layout: Layout, count: int) -> list[Finding]:
    aliased = tuple(compress(layout.labels, fits.aliased))
    if aliased:
        return [Finding(_ALIASED + _LEFT_OUT, aliased, count)]
    if count:
        return [Finding(_LEFT_OUT, count=count)]
    return []


def by_terms(r_compat: bool) -> Scheme:
    return Scheme(jackknife=False, candidates="terms", spent_df=int(r_compat))


def buckland_errors(found: OptimalAverage, layout: Layout) -> Floats:
    """The standard errors of Buckland, Burnham and Augustin (1997): sum w_m sqrt(se_m^2 + (b_m - b)^2)."""
    variances = found.fits.variances(nested_sizes(found.fits, layout, by_terms=True)[found.numbers])
    return found.weights @ np.sqrt(variances + (found.coefficients - found.estimate) ** 2)
