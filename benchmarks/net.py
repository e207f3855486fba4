"""How often do the notes on the imputations speak in a clean analysis, and how often in a biased one?

The net is the note on the complete cases. Each cell also counts runs with any note at all.

python -m benchmarks.net --runs 200 --imputer smcfcs [--recovery]
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

import mami
from mami.answers.recovery import recovery

NET = "complete cases by more than chance"
FORMULAS = {"gaussian": "y ~ x + b + z + w", "binomial": "y ~ x + b + z + w", "cox": "Surv(t, y) ~ x + b + z + w"}
CELLS = [(model, cause, n) for model in FORMULAS for cause, n in [("chance", 300), ("z", 1000), ("y", 300)]]


def patients(model: str, cause: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """A third of x is missing by chance, by z or by the outcome, and a tenth of the binary b by chance."""
    z, w = rng.normal(size=(2, n))
    x = 0.4 * z + 0.92 * rng.normal(size=n)
    b = (rng.random(n) < expit(0.5 * z)) * 1.0
    link = 0.5 * x + 0.4 * b - 0.3 * z
    frame = pd.DataFrame({"y": link + rng.normal(size=n), "x": x, "b": b, "z": z, "w": w})
    if model == "binomial":
        frame["y"] = (rng.random(n) < expit(link - 0.5)) * 1
    if model == "cox":
        event, leaving = rng.exponential(np.exp(-link)), rng.exponential(1.5, n)
        frame = frame.assign(t=np.minimum(event, leaving), y=(event <= leaving) * 1)
    score = 0.0 if cause == "chance" else (frame[cause] - frame[cause].mean()) / frame[cause].std()
    frame["x"] = frame["x"].mask(rng.random(n) < expit(score - 0.8))
    return frame.assign(b=frame["b"].mask(rng.random(n) < 0.1))


def ignoring_the_outcome(frame: pd.DataFrame, m: int, rng: np.random.Generator) -> list[pd.DataFrame]:
    sets = mami.mice(frame[["x", "b", "z", "w"]], m=m, seed=int(rng.integers(2**32)))
    return [frame.assign(x=one["x"], b=one["b"]) for one in sets]


def shares(imputer: str | Callable[..., object], runs: int, with_recovery: bool) -> pd.DataFrame:
    rows = {}
    for number, (model, cause, n) in enumerate(CELLS):
        found = []
        for run in range(runs):
            frame = patients(model, cause, n, np.random.default_rng([number, run]))
            fit = mami.mami(FORMULAS[model], frame, model=model, method="full", imputer=imputer, seed=run)
            found.append({"net": any(NET in note for note in fit.notes), "any note": bool(fit.notes)})
            if with_recovery:
                found[-1]["recovery"] = recovery(fit._fitted, fit._origin).flagged.any()
        rows[model, cause, n] = pd.DataFrame(found).mean()
    return pd.DataFrame(rows).T.rename_axis(["model", "missing by", "n"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--imputer", default="smcfcs", help="or mice, amelia, or 'poor', which ignores the outcome")
    parser.add_argument("--recovery", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    chosen = ignoring_the_outcome if arguments.imputer == "poor" else arguments.imputer
    table = shares(chosen, arguments.runs, arguments.recovery)
    print(table.round(3).to_string(), table.mean().round(4).to_string(), sep="\n")
