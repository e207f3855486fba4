"""Does the test of interaction keep its level, and do the limits of C hold the truth, when values are missing?

The covariates are correlated, and one is skewed. A quarter of it and of the subgroups' labels are missing at random.

python -m benchmarks.subgroups_and_limits interaction --runs 1000
python -m benchmarks.subgroups_and_limits external --runs 1000
python -m benchmarks.subgroups_and_limits corrected --runs 300
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import mami

ROWS = 300
POPULATION = 100_000
OUTCOMES = {"binomial": "y", "cox": "Surv(time, event)"}
PREDICTORS = "arm + marker + age + site"


def simulated(model: str, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """The arm has one effect at all three sites."""
    age = rng.normal(size=rows)
    site = np.digitize(0.5 * age + rng.normal(size=rows), [-0.5, 0.5])
    marker = np.exp(0.2 * age + 0.5 * rng.normal(size=rows))
    frame = pd.DataFrame({"arm": rng.integers(2, size=rows), "marker": marker, "age": age})
    link = 0.6 * (marker - 1) - 0.5 * frame["arm"] + 0.4 * age + 0.3 * (site - 1)
    frame["site"] = pd.Categorical.from_codes(site, list("abc"))
    if model == "binomial":
        return frame.assign(y=rng.binomial(1, expit(link)))
    failure = rng.exponential(np.exp(-link))
    censoring = rng.exponential(2, rows)
    return frame.assign(time=np.minimum(failure, censoring), event=(failure < censoring).astype(int))


def with_missing_values(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    chance = expit(frame["age"] - 1.3)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < chance) for name in ("marker", "site")})


def fitted(model: str, terms: str, data: pd.DataFrame, **options: object) -> mami.Result:
    return mami.mami(f"{OUTCOMES[model]} ~ {terms}", data, model=model, **options)


def covers(row: pd.Series, truth: float) -> bool:
    return bool(row["Lower CI"] < truth < row["Upper CI"])


def interaction(model: str, options: argparse.Namespace, rng: np.random.Generator) -> list[dict[str, float]]:
    found = []
    for seed in range(options.runs):
        data = with_missing_values(simulated(model, ROWS, rng), rng)
        fit = fitted(model, f"{PREDICTORS} + arm:site", data, method="full", imputer="smcfcs", m=options.m, seed=seed)
        found.append({"rejects": fit.contrast("arm", by="site")["p interaction"].iloc[0] < 0.05})
    return found


def external(model: str, options: argparse.Namespace, rng: np.random.Generator) -> list[dict[str, float]]:
    """One model is judged in many new samples: imputed with their outcome, or as they are, and so without it."""
    fit = fitted(model, PREDICTORS, simulated(model, ROWS, rng), seed=1)
    everyone = simulated(model, POPULATION, rng)
    measured = fit.validate(everyone).loc["C", "External"]
    in_use = fit.validate(with_missing_values(everyone, rng)).loc["C", "External"]
    found = []
    for seed in range(options.runs):
        complete = simulated(model, ROWS, rng)
        data = with_missing_values(complete, rng)
        imputed = mami.smcfcs(data, f"{OUTCOMES[model]} ~ {PREDICTORS}", model=model, m=options.m, seed=seed)
        found.append(
            {
                "complete": covers(fit.validate(complete).loc["C"], measured),
                "imputed with the outcome": covers(fit.validate(imputed).loc["C"], measured),
                "imputed without it": covers(fit.validate(data).loc["C"], in_use),
            }
        )
    return found


def corrected(model: str, options: argparse.Namespace, rng: np.random.Generator) -> list[dict[str, float]]:
    """The truth is each fitted model's own performance in a large new sample."""
    everyone = simulated(model, POPULATION // 10, rng)
    found = []
    for seed in range(options.runs):
        data = with_missing_values(simulated(model, ROWS, rng), rng)
        fit = fitted(model, PREDICTORS, data, imputer="mice", m=2, seed=seed)
        truth = fit.validate(everyone)["External"]
        table = fit.validate(B=options.B)
        found.append({measure: covers(row, truth[measure]) for measure, row in table.iterrows()})
    return found


def main() -> None:
    studies = {study.__name__: study for study in (interaction, external, corrected)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=list(studies))
    parser.add_argument("--models", nargs="+", choices=list(OUTCOMES), default=list(OUTCOMES))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("-B", type=int, default=100)
    parser.add_argument("-m", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mami.MamiWarning)
    for model in options.models:
        started = time.process_time()
        shares = pd.DataFrame(studies[options.study](model, options, np.random.default_rng(1))).mean().round(3)
        print(model, shares.to_dict(), f"({time.process_time() - started:.0f} CPU s)", flush=True)


if __name__ == "__main__":
    main()
