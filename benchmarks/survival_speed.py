"""Averages ten terms with competing risks or periods, beside R's fitter on each candidate.

    python -m benchmarks.survival_speed [JOB ...]

Needs Rscript with survival, cmprsk and jsonlite. The data and columns are those of `benchmarks.families`. With periods,
the tenth term is x1:period(0.5, 1.5), and R's follow-up is split once, outside the clock.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mami
from benchmarks.families import MORE_ROWS, ROWS, TARGET, TERMS, simulated
from benchmarks.timing import cpu_time, in_r

PERIOD = "x1:period(0.5, 1.5)"
PERIOD_IN_R = "I(x1 * (episode == 2)) + I(x1 * (episode == 3))"
SAMPLED = 10
# The outcome, the terms, the options and the baseline.
JOBS = {
    "causes": ("Surv(time, status)", TERMS, {"cause": 1}, "coxph for each cause"),
    "finegray": ("Surv(time, status)", TERMS, {"cause": 1, "model": "finegray"}, "cmprsk::crr"),
    "periods": ("Surv(time, event)", [*TERMS[:-1], PERIOD], {}, "coxph after survSplit"),
}


def with_causes(rows: int) -> pd.DataFrame:
    data = simulated(rows)
    return data.assign(status=data["event"] * (1 + data["binary"]))


def seconds_a_candidate_in_r(name: str, data: pd.DataFrame) -> float:
    outcome, terms, options, _ = JOBS[name]
    chosen = np.random.default_rng(2).random((SAMPLED, len(terms))) < 0.5
    if PERIOD in terms:
        chosen[:, -1] &= chosen[:, 0]
    sides = [" + ".join(np.array(terms)[row]) for row in chosen]
    outcome_in_r = "Surv(from, time, event)" if PERIOD in terms else outcome
    timed = in_r(name, data, [f"{outcome_in_r} ~ {side.replace(PERIOD, PERIOD_IN_R)}" for side in sides])
    for side, theirs in zip(sides, timed.value, strict=True):
        ours = mami.mami(f"{outcome} ~ {side}", data, method="full", **options).coefficients_full
        assert_allclose(ours["Estimate"].iloc[-1], theirs, atol=1e-4)
    return timed.seconds


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", mami.MamiWarning)
    data = with_causes(ROWS)
    more_data = with_causes(MORE_ROWS)
    print("| job | mami | baseline | its time | ratio | with tol=0 | growth |\n|---|---|---|---|---|---|---|")
    for name in names or JOBS:
        outcome, terms, options, baseline = JOBS[name]
        average = partial(mami.mami, f"{outcome} ~ {' + '.join(terms)}", **options)
        ours = cpu_time(partial(average, data=data)).seconds
        every = cpu_time(partial(average, data=data, tol=0))
        larger = cpu_time(partial(average, data=more_data, tol=0), repeats=1).seconds
        theirs = every.value.n_models[0] * seconds_a_candidate_in_r(name, data)
        ratio = f"{theirs / ours:,.0f}x" + (", MISSED" if theirs < TARGET * ours else "")
        cells = [name, f"{ours * 1000:,.0f} ms", baseline, f"{theirs:,.1f} s", ratio, f"{theirs / every.seconds:,.0f}x"]
        print(f"| {' | '.join(cells)} | {larger / every.seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
