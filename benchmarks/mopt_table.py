"""Redo Table 1 of Zheng and Liu (2021), and print it beside the published figures.

    python -m benchmarks.mopt_table [--runs 500] [--seed 1]

x is five standard normals, all correlated 0.75, and the true logit is (1, 0.2, -1.2, -1, 0.1) x. x5 is withheld, and
x3 and x4 are each deleted with probability Phi(a). The loss is ten times the mean Kullback-Leibler deviance, at the
sample's covariates before deletion.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import mami

SLOPES = np.array([1, 0.2, -1.2, -1, 0.1])
NAMES = ["x1", "x2", "x3", "x4"]
CELLS = [(a, n) for a in (-0.3, 0, 0.5) for n in (100, 200)]
PUBLISHED = {
    "mopt, mean": (0.887, 0.732, 1.068, 0.906, 1.321, 1.256),
    "mean imputation, mean": (1.026, 0.774, 1.369, 1.017, 1.775, 1.549),
    "complete cases, median": (1.169, 0.501, 1.781, 0.797, 66, 3.04),
}


def one_run(a: float, n: int, rng: np.random.Generator) -> list[float]:
    """The loss of each row of the table. A fit that does not exist, as under separation, has an infinite loss."""
    x = np.sqrt(0.75) * rng.normal(size=(n, 1)) + np.sqrt(0.25) * rng.normal(size=(n, 5))
    truth = x @ SLOPES
    data = pd.DataFrame(x[:, :4].copy(), columns=NAMES).assign(y=rng.binomial(1, expit(truth)))
    for name in ("x3", "x4"):
        data.loc[rng.uniform(size=n) < ndtr(a), name] = np.nan

    def loss(frame: pd.DataFrame) -> float:
        try:  # without gaps, mopt() is the ordinary fit
            fit = mami.mopt("y ~ x1 + x2 + x3 + x4 - 1", frame, "binomial", fill="zero")
        except mami.MamiError:
            return np.inf
        link = x[:, :4] @ fit.coefficients.to_numpy()
        return float(20 * np.mean(np.logaddexp(0, link) - np.logaddexp(0, truth) - expit(truth) * (link - truth)))

    return [loss(data), loss(data.fillna(data.mean())), loss(data.dropna())]


def with_error(losses: np.ndarray, median: bool) -> str:
    """The figure and its Monte Carlo error; for a median, from the quantiles 1/2 -+ 1/(2 sqrt(runs))."""
    if not median:
        return f"{losses.mean():.3f} ± {losses.std(ddof=1) / np.sqrt(len(losses)):.3f}"
    shift = 0.5 / np.sqrt(len(losses))
    low, middle, high = np.quantile(losses, [0.5 - shift, 0.5, 0.5 + shift], method="nearest")
    return f"{middle:.3f} ± {(high - low) / 2:.3f}" if np.isfinite(high) else "infinite"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=500, help="simulated data sets in each cell")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mami.MamiWarning)
    headings = ["a, n", *(f"{row}: published / ours" for row in PUBLISHED), "no complete-case fit", "SD of mopt's loss"]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for cell, (a, n) in enumerate(CELLS):
        rng = np.random.default_rng([options.seed, cell])
        losses = np.array([one_run(a, n, rng) for _ in range(options.runs)]).T
        figures = [
            f"{published[cell]:g} / {with_error(ours, row.endswith('median'))}"
            for (row, published), ours in zip(PUBLISHED.items(), losses, strict=True)
        ]
        figures += [f"{np.isinf(losses[2]).mean():.0%}", f"{losses[0].std(ddof=1):.2f}"]
        print(f"| {a:g}, {n} |", " | ".join(figures), "|", flush=True)


if __name__ == "__main__":
    main()
