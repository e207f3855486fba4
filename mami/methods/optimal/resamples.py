"""The bootstrap behind the standard errors of a Mallows or jackknife average."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Design
from mami.methods.estimable import estimable_in
from mami.methods.method import Finding
from mami.methods.optimal.average import OptimalAverage, Scheme, average
from mami.progress import progress_bar

_LOST = (
    "{count} of the resamples behind the standard errors{where} could not estimate {names}, through aliasing or a row "
    "of leverage 1. Each standard error comes from the resamples that could, and may be too small. Merge thin levels."
)


@dataclass(frozen=True, eq=False)
class Resamples:
    """`estimates` is (resamples, coefficients), with NaN for what a resample cannot estimate."""

    estimates: Floats
    findings: tuple[Finding, ...]


def resample(
    design: Design, scheme: Scheme, original: OptimalAverage, count: int, rng: np.random.Generator
) -> Resamples:
    """Repeat everything, the choice of weights included, on resamples of the rows."""
    estimable = estimable_in([design])
    estimates = np.empty((count, len(design.x)))
    with progress_bar(count, "Standard errors", "resamples") as bar:
        for estimate in estimates:
            drawn = design.take(rng.integers(design.n, size=design.n))
            found = average(drawn, scheme)
            estimate[:] = found.estimate
            estimate[found.barred & ~original.barred] = np.nan
            if (found.fits.kept != original.fits.kept).any():
                estimate[estimable.lost_in(drawn)] = np.nan
            bar.update()
    lost = np.isnan(estimates)
    if not lost.any():
        return Resamples(estimates, findings=())
    names = tuple(compress(design.layout.labels, lost.sum(axis=0)))
    return Resamples(estimates, findings=(Finding(_LOST, names, int(lost.any(axis=1).sum())),))
