"""The random intercepts of y = xβ + u_group + e, drawn from their posterior without a chain."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints

# The values that sd(u) / sd(e) can take, evenly spaced in their logarithm, and a half-Cauchy prior on them.
_SD_RATIOS = np.geomspace(0.02, 50.0, 48)
_LOG_PRIOR = np.log(_SD_RATIOS / (1 + _SD_RATIOS**2))
_RIDGE = 1e-6  # keeps aliased columns harmless


@dataclass(frozen=True)
class GroupDraw:
    """In the units of y: each group's intercept, and y with a draw in each missing cell."""

    effects: Floats
    completed: Floats


def draw_group_effects(y: Floats, x: Floats, codes: Ints, rng: np.random.Generator) -> GroupDraw:
    """`x` is (columns, rows), standardised, with an intercept; `codes` number the groups from 0; y is NaN if missing.

    Given λ = var(u) / var(e), the cross-products of (x, y) are A = within + Σ_g n_g / (1 + λ n_g) m_g m_g', over the
    groups' means m_g. Then λ has the restricted likelihood, and var(e), β and u their usual conjugate laws.
    """
    seen = ~np.isnan(y)
    group_count = int(codes.max()) + 1
    if not seen.any() or np.ptp(y[seen]) == 0:
        return GroupDraw(effects=np.zeros(group_count), completed=np.zeros(y.size))
    centre = y[seen].mean()
    spread = y[seen].std()
    both = np.vstack([x[:, seen], (y[seen] - centre) / spread])
    sizes = np.bincount(codes[seen], minlength=group_count)
    means = np.array([np.bincount(codes[seen], row, group_count) for row in both]) / np.maximum(sizes, 1)
    ratio, factor, df = _draw_ratio(both - means[:, codes[seen]], means, sizes, rng)
    sigma = factor[-1, -1] / np.sqrt(rng.chisquare(df))
    beta = np.linalg.solve(factor[:-1, :-1].T, factor[-1, :-1] + sigma * rng.standard_normal(len(x)))
    variances = ratio / (1 + ratio * sizes)
    effects = variances * sizes * (means[-1] - beta @ means[:-1])
    effects += sigma * np.sqrt(variances) * rng.standard_normal(group_count)
    drawn = beta @ x + effects[codes] + sigma * rng.standard_normal(y.size)
    return GroupDraw(effects=spread * effects, completed=np.where(seen, y, centre + spread * drawn))


def _draw_ratio(deviations: Floats, means: Floats, sizes: Ints, rng: np.random.Generator) -> tuple[float, Floats, int]:
    """λ, the Cholesky factor of A there, and the residual degrees of freedom."""
    ratios = _SD_RATIOS**2
    distinct, counts = np.unique(sizes, return_counts=True)
    between = np.array([means[:, sizes == size] @ means[:, sizes == size].T for size in distinct])
    inflation = 1 + np.outer(ratios, distinct)
    within = deviations @ deviations.T + _RIDGE * np.eye(len(means))
    factors = np.linalg.cholesky(within + np.tensordot(distinct / inflation, between, axes=1))
    logs = np.log(np.diagonal(factors, axis1=1, axis2=2))
    df = max(int(sizes.sum()) - (len(means) - 1), 1)
    posterior = _LOG_PRIOR - 0.5 * np.log(inflation) @ counts - logs[:, :-1].sum(axis=1) - df * logs[:, -1]
    chosen = np.argmax(posterior + rng.gumbel(size=ratios.size))
    return float(ratios[chosen]), factors[chosen], df
