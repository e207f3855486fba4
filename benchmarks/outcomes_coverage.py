"""Coverage of the full model's 95% limits after smcfcs: multinomial, matched, random-slope and nested models.

    python -m benchmarks.outcomes_coverage [RUNS [STUDY ...]]

Values are missing at random given the outcome, or given the visit before. Each run has 10 imputations.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import mami

RUNS = 1_000


def full_model(formula: str, data: pd.DataFrame, rng: np.random.Generator, **options: str) -> mami.Result:
    seed = int(rng.integers(2**31))
    return mami.mami(formula, data, method="full", imputer="smcfcs", m=10, seed=seed, **options)


def multinomial(rng: np.random.Generator) -> pd.DataFrame:
    """Each level's probability at x = c = 1, in 400 people of whom a third lack x."""

    def links(x: np.ndarray, c: np.ndarray) -> np.ndarray:
        return np.array([0 * x, 0.7 * x + 0.4 * x * c - 0.5, -0.5 * x + 0.3 * c])

    c = rng.integers(2, size=400)
    x = rng.normal(0.5 * c)
    y = np.argmax(links(x, c) + rng.gumbel(size=(3, 400)), axis=0)
    data = pd.DataFrame({"y": y, "c": c, "x": np.where(rng.random(400) < expit(0.7 * y - 1.4), np.nan, x)})
    found = full_model("y ~ x * c", data, rng, model="multinomial").predict(pd.DataFrame({"x": [1], "c": [1]}))
    return found.set_axis(["P(0)", "P(1)", "P(2)"]).assign(truth=softmax(links(np.ones(1), np.ones(1))))


def dropout(rng: np.random.Generator) -> pd.DataFrame:
    """The trend in 150 patients with slopes of their own, who tend to leave after a high value."""
    times = np.arange(5.0)
    y = rng.normal(0, 2, (150, 1)) + rng.normal(0.5, 0.8, (150, 1)) * times + rng.normal(size=(150, 5))
    for visit in range(2, 5):
        y[~(rng.random(150) > expit(0.6 * y[:, visit - 1] - 2.5)), visit] = np.nan
    data = pd.DataFrame({"id": np.arange(y.size) // 5, "time": np.tile(times, 150), "y": y.ravel()})
    return full_model("y ~ time + (time | id)", data, rng).coefficients_full.loc[["time"]].assign(truth=0.5)


def matched(rng: np.random.Generator) -> pd.DataFrame:
    """The log odds ratios in 200 sets of one case and two controls, whose x is alike within a set."""
    x = rng.normal(size=(200, 1)) + rng.normal(size=(200, 3))
    z = rng.binomial(1, expit(x))
    liability = 0.6 * x + 0.7 * z + rng.gumbel(size=x.shape)
    y = liability == liability.max(axis=1, keepdims=True)
    x[rng.random(x.shape) < 0.2 + 0.15 * y] = np.nan
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel(), "z": z.ravel(), "set": np.arange(600) // 3})
    return full_model("y ~ x + z + strata(set)", data, rng, model="binomial").coefficients_full.assign(truth=[0.6, 0.7])


def baseline(rng: np.random.Generator) -> pd.DataFrame:
    """A baseline value that a third of 150 patients lack, and its effect on their trends."""
    times = np.arange(4.0)
    x = rng.normal(size=(150, 1))
    y = rng.normal(x, 2) + rng.normal(0.5 * x, 0.8) * times + rng.normal(size=(150, 4))
    x[rng.random(150) < expit(y.mean(axis=1) / 3 - 0.8)] = np.nan
    data = pd.DataFrame({"id": np.arange(600) // 4, "time": np.tile(times, 150), "x": x.repeat(4), "y": y.ravel()})
    found = full_model("y ~ time * x + (time | id)", data, rng).coefficients_full
    return found.loc[["x", "time:x"]].assign(truth=[1, 0.5])


def nested(rng: np.random.Generator) -> pd.DataFrame:
    """Covariates of 60 schools and of their 180 classes, each missing in a quarter of them."""
    school = np.arange(720) // 12
    room = np.arange(720) // 4
    of_school = rng.normal(size=60)
    of_class = rng.normal(size=180)
    y = rng.normal(of_school)[school] + rng.normal(of_class)[room] + rng.normal(size=720)
    of_school[rng.random(60) < 0.25] = np.nan
    of_class[rng.random(180) < 0.25] = np.nan
    data = pd.DataFrame({"y": y, "school": school, "room": room, "s": of_school[school], "c": of_class[room]})
    return full_model("y ~ s + c + (1 | school/room)", data, rng).coefficients_full.loc[["s", "c"]].assign(truth=1.0)


STUDIES = {study.__name__: study for study in (multinomial, dropout, matched, baseline, nested)}


def main(runs: int, names: list[str]) -> None:
    warnings.simplefilter("ignore", mami.MamiWarning)
    print("| study | quantity | truth | mean estimate | coverage |\n|---|---|---|---|---|")
    for name in names or STUDIES:
        found = pd.concat([STUDIES[name](np.random.default_rng(run)) for run in range(runs)])
        found["covered"] = found["truth"].between(found["Lower CI"], found["Upper CI"])
        for quantity, row in found.groupby(level=0, sort=False).mean().iterrows():
            cells = f"{row['truth']:.3f} | {row['Estimate']:.3f} | {row['covered']:.1%}"
            print(f"| {name} | {quantity} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else RUNS, sys.argv[2:])
