"""Averages ten terms in each further family, beside R's fitter on each of the 1,024 candidates.

    python -m benchmarks.families [JOB ...]

Needs Rscript with survival, MASS, survey, brglm2, nnet, lme4 and jsonlite. R fits a sample of the candidates, and a
coefficient of each must equal ours. The last column is the time at n = 20,000 over that at n = 2,000; n log n gives 13.
The search skips more candidates in larger data, so the growth is measured with `tol=0`, which fits all of them.
"""

import os
import sys
import warnings
from dataclasses import dataclass
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # for R too

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit

import mami
from benchmarks.timing import cpu_time, in_r

TERMS = [f"x{number}" for number in range(1, 11)]
SLOPES = np.array([0.4, -0.3, 0.2, 0.1, -0.05, 0, 0, 0, 0, 0])
CANDIDATES = 2 ** len(TERMS)
ROWS = 2_000
MORE_ROWS = 20_000
SAMPLED = 20
TARGET = 100


@dataclass(frozen=True)
class Job:
    outcome: str
    options: dict[str, object]
    baseline: str
    special: str = ""  # what follows the terms in the formula


SURVEY = {"model": "binomial", "sweights": "weight", "id": "unit", "survey_strata": "region"}
JOBS = {
    "start_stop": Job("Surv(entry, time, event)", {}, "coxph"),
    "negbin": Job("count", {"model": "negbin"}, "MASS::glm.nb"),
    "ordinal": Job("factor(level)", {"model": "ordinal"}, "MASS::polr"),
    "survey": Job("binary", SURVEY, "survey::svyglm"),
    "firth": Job("binary", {"model": "binomial", "firth": True}, "brglm2"),
    "multinomial": Job("factor(kind)", {"model": "multinomial"}, "nnet::multinom"),
    "matched": Job("case", {"model": "binomial"}, "clogit", " + strata(set)"),
    "matched_several": Job("binary", {"model": "binomial"}, "clogit", " + strata(group)"),
    "slopes": Job("growth", {}, "lmer", " + visit + (visit | patient)"),
    "nested": Job("score", {}, "lmer", " + (1 | school/patient)"),
}


def simulated(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, len(TERMS))) + 0.5 * rng.normal(size=(rows, 1))
    link = x @ SLOPES
    entry = rng.random(rows) * rng.integers(2, size=rows)
    data = pd.DataFrame(x, columns=TERMS).assign(
        entry=entry.round(4),
        time=(entry + 0.001 + rng.exponential(np.exp(-link))).round(4),
        event=(rng.random(rows) < 0.7).astype(int),
        count=rng.poisson(np.exp(1 + link) * rng.gamma(2, 0.5, rows)),
        level=np.searchsorted([-1, 0, 1.5], link + rng.logistic(size=rows)),
        binary=(rng.random(rows) < expit(link - 1)).astype(int),
        weight=rng.uniform(1, 5, rows),
        region=np.arange(rows) % 10,
        unit=np.arange(rows) // 10 % 10,
    )
    return data.assign(**_further_outcomes(link, rng))


def _further_outcomes(link: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Sets of one case and three controls, groups of 20, and patients with about five visits at times of their own."""
    rows = len(link)
    liability = (link + rng.gumbel(size=rows)).reshape(-1, 4)
    patient = np.sort(rng.integers(rows // 5, size=rows))
    visit = rng.uniform(0, 4, rows).round(2)
    effects = rng.normal(size=(3, rows))
    return {
        "kind": np.argmax(np.outer([0, 1, -0.5], link) + rng.gumbel(size=(3, rows)), axis=0),
        "case": (liability == liability.max(axis=1, keepdims=True)).ravel().astype(int),
        "set": np.arange(rows) // 4,
        "group": np.arange(rows) // 20,
        "patient": patient,
        "school": patient // 8,
        "visit": visit,
        "growth": link + effects[0, patient] + 0.4 * effects[1, patient] * visit + rng.normal(size=rows),
        "score": link + effects[0, patient] + effects[2, patient // 8] + rng.normal(size=rows),
    }


def seconds_in_r(name: str, data: pd.DataFrame) -> float:
    job = JOBS[name]
    chosen = np.random.default_rng(2).random((SAMPLED, len(TERMS))) < 0.5
    sides = [np.array(TERMS)[row] for row in chosen]
    formulas = [f"{job.outcome} ~ {' + '.join(side)}{job.special}" for side in sides]
    timed = in_r(name, data, formulas)
    for formula, side, theirs in zip(formulas, sides, timed.value, strict=True):
        ours = mami.mami(formula, data=data, fixed=list(side), **job.options).coefficients_full
        estimates = ours["Estimate"][ours.index.get_level_values(-1).isin(TERMS)]
        assert_allclose(estimates.iloc[-1], theirs, atol=1e-4)
    return CANDIDATES * timed.seconds


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", mami.MamiWarning)
    data = simulated(ROWS)
    more_data = simulated(MORE_ROWS)
    print("| job | mami | baseline | its time | ratio | with tol=0 | growth |\n|---|---|---|---|---|---|---|")
    for name in names or JOBS:
        job = JOBS[name]
        average = partial(mami.mami, f"{job.outcome} ~ {' + '.join(TERMS)}{job.special}", **job.options)
        ours = cpu_time(partial(average, data=data)).seconds
        every = cpu_time(partial(average, data=data, tol=0), repeats=1).seconds
        larger = cpu_time(partial(average, data=more_data, tol=0), repeats=1).seconds
        theirs = seconds_in_r(name, data)
        ratio = f"{theirs / ours:,.0f}x"
        if theirs < TARGET * ours:
            ratio += ", MISSED"
        cells = [name, f"{ours * 1000:,.0f} ms", job.baseline, f"{theirs:,.1f} s", ratio, f"{theirs / every:,.0f}x"]
        print(f"| {' | '.join(cells)} | {larger / every:.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
