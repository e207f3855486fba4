"""How far a replicate over many weak terms is from the exact search, on easy and hard data.

python -m benchmarks.weak_terms [RESAMPLES]
"""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mami
from benchmarks.jobs import Row, _sampled_in_r
from benchmarks.problems import simulated
from mami.numerics.threads import one_blas_thread

TERMS = 18
BINOMIAL = {"outcome": "y", "model": "binomial"}


def problems() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    rng = np.random.default_rng(1)
    frame = simulated("binomial", 1000, TERMS)
    yield "logistic, n = 1,000", frame, BINOMIAL
    yield "n = 120", frame.head(120), BINOMIAL
    yield "45 events", frame.assign(y=frame["y"] * (np.arange(1000) % 11 == 0)), BINOMIAL
    twins = {f"x{j + 10}": frame[f"x{j}"] + 0.15 * frame[f"x{j + 10}"] for j in range(1, 6)}
    yield "five pairs correlated 0.99", frame.assign(**twins), BINOMIAL
    rare = {f"x{j}": (frame[f"x{j}"] > 1.9).astype(int) for j in range(6, 15)}
    yield "nine rare exposures", frame.assign(**rare).head(600), BINOMIAL

    small = frame.head(300)
    link = small["x1"] * 0.5 - small["x2"] * 0.4
    skewed = {f"x{j}": np.exp(small[f"x{j}"]) for j in range(6, 15)}
    counts = small.assign(y=rng.poisson(np.exp(link)), **skewed)
    yield "Poisson, log-normal covariates", counts, {"outcome": "y", "model": "poisson"}
    survival = small.assign(time=rng.exponential(np.exp(-link)))
    yield "Cox, n = 300", survival, {"outcome": ["time", "y"], "model": "cox"}


def compare(frame: pd.DataFrame, call: dict[str, Any], resamples: int) -> tuple[float, float, float]:
    """The largest error in standard errors, and the seconds a resample of the default and of `tol=1e-4`."""
    fitted = mami.mami(frame, m_lim=(0, 0), **call)._fitted
    default, bounded, exact = (
        fitted.analysis(replace(fitted.settings, options=options)).method
        for options in ({}, {"tol": 1e-4}, {"tol": 1e-6})
    )
    (design,) = fitted.designs()
    default.estimate(design, np.random.default_rng(0), replicate=True)  # loads the kernels
    rng = np.random.default_rng(1)
    errors = []
    seconds = np.zeros(2)
    for _ in range(resamples):
        resample = design.take(rng.integers(design.n, size=design.n))
        truth = exact.estimate(resample, rng, replicate=False).averaged
        started = time.process_time()
        found = default.estimate(resample, rng, replicate=True).averaged
        between = time.process_time()
        bounded.estimate(resample, rng, replicate=True)
        seconds += (between - started, time.process_time() - between)
        errors.append(np.max(np.abs(found.estimate - truth.estimate) / np.sqrt(truth.variance)))
    return max(errors), *(seconds / resamples)


def weak_terms() -> Iterator[Row]:
    """The job of `benchmarks.speed`: one data set of a replicate, over 2^20 logistic models."""
    frame = simulated("binomial", 1000, 20)
    fit = mami.mami(frame, **BINOMIAL)
    glm = _sampled_in_r("glm", frame, fit.models(top=4096), "y ~ {}", 200, 1e-4)
    error, seconds, _ = compare(frame, BINOMIAL, resamples=5)
    assert error < 0.02
    yield Row("a replicate, logistic, n = 1,000, 20 terms", seconds, "`glm` on each", 2**20 * glm.seconds, 15_000)


def main(resamples: int = 5) -> None:
    warnings.simplefilter("ignore", mami.MamiWarning)
    print(f"| data, {TERMS} terms | largest error | time | with `tol=1e-4` |\n|---|---|---|---|")
    with one_blas_thread():
        for name, frame, call in problems():
            error, default, bounded = compare(frame, call, resamples)
            print(f"| {name} | {error:.3f} | {1000 * default:.0f} ms | {1000 * bounded:.0f} ms |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
