"""Redoes the coverage study of Uvarov (2019, Tables 5.2.D-H), and prints ours beside the published figures.

    python -m benchmarks.mataci_table [--runs 1000] [--nboot 100]

n = 100 and logit = -0.15 + (0, 0.01, -0.2, 0.5, -1) x. The third and fourth covariates are normals cut at 0, and the
others are standardised. The thesis keeps one draw of x; here it is drawn anew in each run.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import mami

N, SLOPES, TERMS = 100, np.array([0, 0.01, -0.2, 0.5, -1]), ["x1", "x2", "x3", "x4", "x5"]
CUT = np.array([False, False, True, True, False])
PUBLISHED = {  # coverage, then width
    "full model": ("94.6 94.8 95.2 96.0 95.1", "1.12 1.06 2.50 2.51 1.39"),
    "Freq, Wald": ("94.6 95.4 94.3 95.8 95.3", "1.12 1.05 2.40 2.37 1.33"),
    "Freq, Score": ("93.7 94.8 93.7 95.3 94.0", "1.08 1.01 2.33 2.30 1.29"),
    "Step, Wald": ("68.8 70.8 68.3 90.0 95.2", "1.14 1.08 2.45 2.39 1.22"),
    "zero-corrected": ("100 74.0 82.2 93.0 99.7", "1.17 1.10 3.03 3.04 0.61"),
}


def one_run(nboot: int, seed: int) -> np.ndarray | None:
    """Limits as (methods, slopes, 2), or None if the data are separated."""
    warnings.simplefilter("ignore", mami.MamiWarning)
    rng = np.random.default_rng(seed)
    correlation = np.array([0.5, 0.63, 0.71])[np.add.outer(CUT.astype(int), CUT)]
    np.fill_diagonal(correlation, 1)
    latent = rng.multivariate_normal(np.zeros(5), correlation, N, method="cholesky")
    x = np.where(CUT, latent > 0, (latent - latent.mean(axis=0)) / latent.std(axis=0, ddof=1))
    frame = pd.DataFrame(x, columns=TERMS).assign(y=rng.binomial(1, expit(-0.15 + x @ SLOPES)))
    interval = partial(mami.mataci, "y ~ .", frame, nboot, seed=seed)
    try:
        wald = interval(cim="Wald")
        fits = [interval("all", "Wald", fixed=TERMS), wald, interval(cim="Score"), interval("Step", "Wald")]
    except mami.MamiError:
        return None
    tables = [*(fit.coefficients for fit in fits), wald.zero_corrected]
    return np.array([table.loc[TERMS, ["Lower CI", "Upper CI"]] for table in tables])


def with_errors(values: np.ndarray, digits: int) -> str:
    """Means by slope over the runs that have an interval, with their Monte Carlo errors."""
    table = pd.DataFrame(values)
    return " ".join(
        f"{mean:.{digits}f}±{error:.{digits}f}" for mean, error in zip(table.mean(), table.sem(), strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--nboot", type=int, default=100)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        runs = [run for run in pool.map(partial(one_run, arguments.nboot), range(arguments.runs)) if run is not None]
    lower, upper = np.moveaxis(runs, -1, 0)
    covered = np.where(np.isnan(lower), np.nan, 100.0 * ((lower <= SLOPES) & (upper >= SLOPES)))
    for column, (name, values, digits) in enumerate([("coverage, %", covered, 1), ("width", upper - lower, 2)]):
        print(f"| {name} | published | ours |\n|---|---|---|")
        for index, (method, published) in enumerate(PUBLISHED.items()):
            print(f"| {method} | {published[column]} | {with_errors(values[:, index], digits)} |")
        print()
    print(f"{len(runs)} runs with nboot={arguments.nboot}; {arguments.runs - len(runs)} more were separated.")


if __name__ == "__main__":
    main()
