"""The data of the speed benchmarks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import mami
from benchmarks.hiv_manual import FACTORS, imputed_as_in_manual

SLOPES = (0.5, -0.4, 0.3, 0.2, -0.1)


def simulated(family: str, n: int, p: int, seed: int = 1) -> pd.DataFrame:
    """Standard normals correlated 0.3, five slopes and then zeros, unit noise."""
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.7) * rng.normal(size=(n, p)) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    link = x[:, :5] @ SLOPES
    y = link + rng.normal(size=n) if family == "gaussian" else rng.binomial(1, 1 / (1 + np.exp(-link)))
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)]).assign(y=y)


def cohort() -> pd.DataFrame:
    """R MAMI's HIV cohort if MAMI_HIV names a file with it, or else ours, which has the same shape."""
    path = os.environ.get("MAMI_HIV")
    return mami.read(path).astype(dict.fromkeys(FACTORS, "category")) if path else mami.datasets.hiv_cohort()


def imputed_cohort() -> mami.Imputations:
    return imputed_as_in_manual(cohort(), seed=1)


def epilepsy() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parents[1] / "tests/reference_data/data/epil.csv")
