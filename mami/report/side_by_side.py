"""One estimator's numbers as the paper's table and the forest plot show them."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats
from mami.report.wording import UNADJUSTED, estimator_title
from mami.results import frames
from mami.results.evidence import FULL, Evidence


@dataclass(frozen=True, eq=False)
class Shown:
    """`values` is (coefficients, 3): estimate and limits, NaN where a fit without selection could not estimate it.

    `absent` flags what was never selected. Only fits without selection have a `p_value`.
    """

    name: str
    title: str
    values: Floats
    absent: Flags
    bootstrap: bool = False
    p_value: Floats | None = None

    @property
    def has_limits(self) -> bool:
        return bool((self.values[:, 1] < self.values[:, 2]).any())


def shown(evidence: Evidence, name: str, ratio: bool) -> Shown:
    """With the bootstrap's limits where there are any."""
    pooled = evidence.unadjusted if name == UNADJUSTED else evidence.estimators[name].pooled
    values = np.column_stack([pooled.estimate, pooled.lower, pooled.upper])
    absent, draws, p_value = np.zeros(len(values), dtype=bool), None, None
    if name in (UNADJUSTED, FULL):
        p_value = pooled.p_value
        values[(pooled.estimate == 0) & (pooled.error == 0)] = np.nan
    else:
        absent, draws = frames.never_selected(evidence, name), evidence.estimators[name].draws
    if draws is not None:
        values[:, 1:] = draws.summary(evidence.setup.CI)[:2].T
    with np.errstate(over="ignore"):
        values = np.exp(values) if ratio else values
    return Shown(name, estimator_title(evidence.setup, name), values, absent, draws is not None, p_value)
