"""Is the corrected C that of a large new sample? And what do validation and a second core cost?

python -m benchmarks.validation study --runs 200
python -m benchmarks.validation time
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

import mami
from benchmarks.hiv_manual import manual_call
from benchmarks.problems import imputed_cohort

ROWS = 200
NEW_ROWS = 10_000
SLOPES = np.array([0.5, -0.4, 0.3, 0.2, -0.1, 0, 0, 0, 0, 0, 0, 0])
CORRELATION = 0.3
INCOMPLETE = ["x0", "x1", "x5"]
CALLS = {
    "logistic": {"formula": "y ~ .", "model": "binomial"},
    "Cox": {"formula": "Surv(time, event) ~ .", "model": "cox"},
}
LUNG = {"formula": "Surv(time, status) ~ . - inst", "imputer": "mice", "seed": 1}


def simulated(model: str, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    shared = rng.normal(size=(rows, 1))
    x = CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * rng.normal(size=(rows, len(SLOPES)))
    frame = pd.DataFrame(x).add_prefix("x")
    if model == "logistic":
        return frame.assign(y=(rng.random(rows) < expit(2 * x @ SLOPES - 0.5)).astype(int))
    failure = rng.exponential(np.exp(-x @ SLOPES))
    censoring = rng.exponential(1.5, rows)
    return frame.assign(time=np.minimum(failure, censoring), event=(failure < censoring).astype(int))


def with_missing_values(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A fifth of each of three columns, at random given a fourth."""
    chance = expit(frame["x2"] - 1.6)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < chance) for name in INCOMPLETE})


def study(runs: int, B: int, m: int, imputer: str) -> pd.DataFrame:
    rows = {}
    for model, call in CALLS.items():
        rng = np.random.default_rng(1)
        found = []
        for seed in range(runs):
            data = with_missing_values(simulated(model, ROWS, rng), rng)
            fit = mami.mami(data=data, **call, imputer=imputer, m=m, seed=seed)
            new = simulated(model, NEW_ROWS, rng)
            internal = fit.validate(B=B).loc["C"]
            found.append([internal["Apparent"], internal["Corrected"], fit.validate(new).loc["C", "External"]])
        apparent, corrected, external = np.transpose(found)
        rows[model] = {
            "apparent": apparent.mean(),
            "corrected": corrected.mean(),
            "new sample": external.mean(),
            "corrected - new": (corrected - external).mean(),
            "its Monte Carlo error": (corrected - external).std(ddof=1) / runs**0.5,
        }
    return pd.DataFrame(rows).T


def seconds(clock: Callable[[], float], call: Callable[[], object]) -> float:
    started = clock()
    call()
    return clock() - started


def timings(B: int) -> None:
    cohort = {"X": imputed_cohort(), **manual_call(), "seed": 1}
    fit = mami.mami(**cohort)
    fit.validate(B=2, time=365)
    validation = seconds(time.process_time, lambda: fit.validate(B=B, time=365))
    bootstrap = seconds(time.process_time, lambda: mami.mami(**cohort, inference="+boot", B=B))
    print(f"HIV, B={B}: validation takes {validation:.1f} CPU s, {validation / bootstrap:.2f} times the bootstrap")

    lung = {"data": mami.datasets.lung(), **LUNG}
    for name, call, count in (("lung", lung, 20), ("lung", lung, 5 * B), ("HIV", cohort, B)):
        boot = call | {"inference": "+boot", "B": count}
        one = seconds(time.perf_counter, lambda boot=boot: mami.mami(**boot))
        two = seconds(time.perf_counter, lambda boot=boot: mami.mami(**boot, ncores=2))
        print(f"{name}, B={count}: {one:.2f} s of wall time on one core, and two are {one / two:.2f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["study", "time"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("-B", type=int, default=200)
    parser.add_argument("-m", type=int, default=5)
    parser.add_argument("--imputer", default="mice")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mami.MamiWarning)
    if options.job == "study":
        print(study(options.runs, options.B, options.m, options.imputer).round(4).to_string())
    else:
        timings(options.B)


if __name__ == "__main__":
    main()
