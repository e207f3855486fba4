"""How often do the confidence intervals of a standardised risk difference hold the truth, after averaging?

The data are those of the validation study, with x0 made a binary exposure that is in every model.

python -m benchmarks.effects --runs 500
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import mami
from benchmarks.validation import CALLS, CORRELATION, ROWS, SLOPES, with_missing_values

POPULATION = 1_000_000
TIME = 0.7


def covariates(rows: int, rng: np.random.Generator) -> np.ndarray:
    x = CORRELATION**0.5 * rng.normal(size=(rows, 1)) + (1 - CORRELATION) ** 0.5 * rng.normal(size=(rows, len(SLOPES)))
    x[:, 0] = x[:, 0] > 0
    return x


def risk(model: str, x: np.ndarray) -> np.ndarray:
    if model == "logistic":
        return expit(2 * x @ SLOPES - 1)
    return 1 - np.exp(-TIME * np.exp(x @ SLOPES))


def true_difference(model: str, rng: np.random.Generator) -> float:
    x = covariates(POPULATION, rng)
    x[:, 0] = 0
    unexposed = risk(model, x).mean()
    x[:, 0] = 1
    return risk(model, x).mean() - unexposed


def simulated(model: str, rng: np.random.Generator) -> pd.DataFrame:
    x = covariates(ROWS, rng)
    frame = pd.DataFrame(x).add_prefix("x")
    if model == "logistic":
        return frame.assign(y=rng.binomial(1, risk(model, x)))
    failure = rng.exponential(np.exp(-x @ SLOPES))
    censoring = rng.exponential(1.5, ROWS)
    return frame.assign(time=np.minimum(failure, censoring), event=(failure < censoring).astype(int))


def study(model: str, options: argparse.Namespace) -> dict[str, float]:
    rng = np.random.default_rng(1)
    truth = true_difference(model, rng)
    time = None if model == "logistic" else TIME
    rows = []
    for seed in range(options.runs):
        data = with_missing_values(simulated(model, rng), rng)
        fit = mami.mami(data=data, **CALLS[model], fixed="x0", imputer=options.imputer, m=options.m, seed=seed)
        rows.append(fit.effect("x0", time=time, B=options.B, ncores=options.ncores).loc["difference"])
    found = pd.DataFrame(rows)
    summary = {"truth": truth, "mean estimate": found["Estimate"].mean()}
    for name, prefix in {"delta method covers": "", "bootstrap covers": "Boot "}.items():
        if f"{prefix}Lower CI" in found:
            summary[name] = ((found[f"{prefix}Lower CI"] < truth) & (truth < found[f"{prefix}Upper CI"])).mean()
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=list(CALLS), default=list(CALLS))
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--imputer", default="mice")
    parser.add_argument("--ncores", type=int, default=1)
    parser.add_argument("-B", type=int, default=200)
    parser.add_argument("-m", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mami.MamiWarning)
    print(pd.DataFrame({model: study(model, options) for model in options.models}).T.round(3).to_string())


if __name__ == "__main__":
    main()
