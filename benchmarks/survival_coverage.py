"""How often do the limits of survival answers hold the truth, and how often does the test of proportional hazards err?

    python -m benchmarks.survival_coverage [STUDY ...] --runs 1000

Each study has a skewed covariate x, a binary one, arm, that depends on it, and a normal one, z. About 30% of x is
missing at random, more often after an event, and is imputed by smcfcs. The full model is the true one. The truth of
a standardised answer is that in the sample's own covariates before deletion, as effect() takes the rows for fixed.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import mami

FORMULA = "Surv(time, status) ~ x + arm + z"
SLOPES = np.array([0.5, -0.5, 0.3])
OTHER_SLOPES = np.array([-0.3, 0.4, 0.0])
RATE, OTHER_RATE = 0.4, 0.5
PLATEAU = 0.4  # the incidence of Fine and Gray's cause in the end, at covariates of 0
TIME = 1.2
PERSON = pd.DataFrame({"x": [0.5], "arm": [1], "z": [0.0]})
SKEW = 8  # x is a standardised gamma variable of this shape

Analyse = Callable[..., mami.Result]
Hits = dict[str, bool]


def covariates(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    x = (rng.gamma(SKEW, size=rows) - SKEW) / SKEW**0.5
    return pd.DataFrame({"x": x, "arm": rng.binomial(1, expit(0.5 * x)), "z": rng.normal(size=rows)})


def observed(people: pd.DataFrame, time: np.ndarray, cause: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    censoring = rng.uniform(0, 4, len(time))
    status = np.where(time < censoring, cause, 0)
    missing = rng.random(len(time)) < expit(-1.3 + 0.7 * (status > 0) + 0.5 * people["z"])
    return people.assign(time=np.minimum(time, censoring), status=status, x=people["x"].mask(missing))


def covers(row: pd.Series, truth: float) -> bool:
    return bool(row["Lower CI"] < truth < row["Upper CI"])


def incidence_hits(fit: mami.Result, people: pd.DataFrame, incidence: Callable[[pd.DataFrame], np.ndarray]) -> Hits:
    treated, untreated = (incidence(people.assign(arm=arm)).mean() for arm in (1, 0))
    effect = fit.effect("arm", time=TIME)
    return {
        "a person's incidence": covers(fit.predict(PERSON, times=TIME).iloc[0], incidence(PERSON)[0]),
        "standardised incidence": covers(effect.loc["arm = 1"], treated),
        "its difference": covers(effect.loc["difference"], treated - untreated),
        "ratio of x": covers(fit.coefficients_full.loc["x"], SLOPES[0]),
        "ratio of arm": covers(fit.coefficients_full.loc["arm"], SLOPES[1]),
    }


def cause_specific(people: pd.DataFrame, analyse: Analyse, rng: np.random.Generator) -> Hits:
    def hazards(rows: pd.DataFrame) -> np.ndarray:
        return np.exp(np.array([SLOPES, OTHER_SLOPES]) @ rows.to_numpy().T) * [[RATE], [OTHER_RATE]]

    def incidence(rows: pd.DataFrame) -> np.ndarray:
        own, other = hazards(rows)
        return -np.expm1(-TIME * (own + other)) * own / (own + other)

    times = rng.exponential(1 / hazards(people))
    fit = analyse(observed(people, times.min(axis=0), 1 + times.argmin(axis=0), rng), cause=1)
    return incidence_hits(fit, people, incidence)


def fine_gray(people: pd.DataFrame, analyse: Analyse, rng: np.random.Generator) -> Hits:
    """Fine and Gray's own design, in which the hazards that smcfcs imputes from are not proportional."""

    def incidence(rows: pd.DataFrame, time: float = TIME) -> np.ndarray:
        return 1 - (1 + PLATEAU * np.expm1(-time)) ** np.exp(rows.to_numpy() @ SLOPES)

    level = rng.random(len(people))
    is_own = level < incidence(people, np.inf)
    baseline = 1 - (1 - level * is_own) ** np.exp(-people.to_numpy() @ SLOPES)
    time = np.where(is_own, -np.log1p(-baseline / PLATEAU), rng.exponential(np.exp(-people.to_numpy() @ OTHER_SLOPES)))
    fit = analyse(observed(people, time, 2 - is_own, rng), cause=1, model="finegray")
    rejects = fit.tests(kind="proportional")["p"] < 0.05
    return incidence_hits(fit, people, incidence) | {f"test rejects {term}": hit for term, hit in rejects.items()}


def cox(people: pd.DataFrame, analyse: Analyse, rng: np.random.Generator) -> Hits:
    def mean_time(rows: pd.DataFrame) -> float:
        hazard = 2 * RATE * np.exp(rows.to_numpy() @ SLOPES)
        return float(np.mean(-np.expm1(-TIME * hazard) / hazard))

    time = rng.exponential(np.exp(-people.to_numpy() @ SLOPES) / (2 * RATE))
    fit = analyse(observed(people, time, np.ones(len(time), dtype=int), rng))
    treated, untreated = (mean_time(people.assign(arm=arm)) for arm in (1, 0))
    effect = fit.effect("arm", time=TIME, scale="rmst")
    rejects = fit.tests(kind="proportional")["p"] < 0.05
    return {
        "restricted mean": covers(effect.loc["arm = 1"], treated),
        "its difference": covers(effect.loc["difference"], treated - untreated),
        **{f"test rejects {term}": hit for term, hit in rejects.items()},
    }


STUDIES = {"causes": cause_specific, "finegray": fine_gray, "cox": cox}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=400)
    parser.add_argument("-m", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mami.MamiWarning)
    for name in options.studies:
        runs = []
        for seed in range(options.runs):
            rng = np.random.default_rng([1, seed])
            analyse = partial(mami.mami, FORMULA, method="full", imputer="smcfcs", m=options.m, seed=seed)
            runs.append(STUDIES[name](covariates(options.rows, rng), analyse, rng))
        print(
            f"{name}, % of {options.runs:,} runs\n{(100 * pd.DataFrame(runs).mean()).round(1).to_string()}\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
