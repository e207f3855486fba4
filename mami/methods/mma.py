"""What `mma()` adds to Mallows averaging: whole terms as steps, and Buckland's standard errors."""

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Layout
from mami.methods.optimal.average import OptimalAverage, Scheme, nested_sizes

DIVISOR_IN_R = "The error variance divides by n - K; R MAMI's mma divides by n - K - 1."


def by_terms(r_compat: bool) -> Scheme:
    return Scheme(jackknife=False, candidates="terms", spent_df=int(r_compat))


def buckland_errors(found: OptimalAverage, layout: Layout) -> Floats:
    """sum w_m sqrt(se_m^2 + (b_m - b)^2), after Buckland, Burnham and Augustin (1997)."""
    variances = found.fits.variances(nested_sizes(found.fits, layout, by_terms=True)[found.numbers])
    return found.weights @ np.sqrt(variances + (found.coefficients - found.estimate) ** 2)
