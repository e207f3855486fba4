"""Draw the simulated HIV cohort of `mami.datasets.hiv_cohort`. Run from the top of the repository.

Covariates come from simple parametric laws, deaths from a Weibull proportional-hazards model, and gaps from
logistic models in columns that are always observed, so that they are missing at random.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

PATIENTS = 5000
SEED = 2014

# Every other column has no effect of its own.
LOG_HAZARD_RATIOS = {
    "age": 0.025,
    "cd4": -0.003,
    "wt": -0.025,
    "haem": -0.12,
    "stage3": 0.35,
    "stage4": 0.90,
    "tb": 0.35,
    "sex": -0.15,
}
WEIBULL_SHAPE = 0.6  # below 1: the risk is highest just after treatment starts
FIRST_YEAR_HAZARD = 0.060  # cumulative, for the average patient


def draw_covariates(rng):
    def normal():
        return rng.standard_normal(PATIENTS)

    def bernoulli(log_odds):
        return (rng.random(PATIENTS) < expit(log_odds)).astype(int)

    hospital = np.sort(rng.choice([3, 4, 5], PATIENTS, p=[0.43, 0.23, 0.34]))
    period = rng.choice([2001, 2004, 2007], PATIENTS, p=[0.12, 0.78, 0.10])
    sex = bernoulli(0.82)
    age = np.maximum(16, np.round(np.exp(3.60 - 0.13 * sex + 0.23 * normal())))
    # How far the disease has gone: never recorded, it ties the clinical measurements together.
    illness = normal() - 0.10 * (period - 2004) + 0.12 * (hospital - 4)
    return pd.DataFrame(
        {
            "hospital": hospital,
            "sex": sex,
            "age": age.astype(int),
            "cd4": np.ceil(rng.gamma(2.0, 53.0 * np.exp(-0.28 * illness + 0.04 * sex))).astype(int),
            "cd4slope6": np.round(6.2 + 0.5 * (sex - 0.7) + 5.8 * normal(), 2),
            "wt": np.round(59.0 * np.exp(-0.11 * illness + 0.0025 * (age - 34) + 0.18 * normal())).astype(int),
            "period": period,
            "haem": np.round(11.7 - 1.2 * sex - 0.9 * illness + 1.7 * normal(), 1),
            "stage": 2 + np.digitize(0.55 * illness + 0.85 * normal(), [-1.1, 0.33]),
            "tb": bernoulli(-2.6 + 0.65 * illness),
            "cm": bernoulli(-4.55 + 0.5 * illness),
        }
    )


def draw_follow_up(cohort, rng):
    terms = cohort.assign(stage3=cohort["stage"] == 3, stage4=cohort["stage"] == 4)
    risk = sum(effect * (terms[name] - terms[name].mean()) for name, effect in LOG_HAZARD_RATIOS.items())
    death = 365.0 * (rng.exponential(size=PATIENTS) / (FIRST_YEAR_HAZARD * np.exp(risk))) ** (1 / WEIBULL_SHAPE)
    # Later entrants are followed for less time, and anyone may be lost on the way.
    earliest = cohort["period"].map({2001: 1300, 2004: 330, 2007: 1})
    latest = cohort["period"].map({2001: 2300, 2004: 1300, 2007: 330})
    censoring = np.minimum(rng.uniform(earliest, latest), rng.exponential(4000.0, PATIENTS))
    return cohort.assign(futime=np.ceil(np.minimum(death, censoring)).astype(int), dead=(death <= censoring) * 1)


def delete_values(cohort, rng):
    early, older = cohort["period"] == 2001, (cohort["age"] - 34) / 8
    log_odds = {
        "cd4": -2.6 + 0.5 * (cohort["hospital"] == 5) + 0.3 * early,
        "cd4slope6": -1.55 + 1.5 * (cohort["futime"] < 180),
        "wt": -1.4 + 0.6 * (cohort["hospital"] == 3) + 0.3 * cohort["dead"],
        "haem": -1.5 + 0.5 * early - 0.15 * older,
        "stage": -2.05 + 0.4 * (cohort["hospital"] == 4) + 0.3 * cohort["dead"],
        "tb": -1.95 + 0.7 * (cohort["hospital"] == 3),
        "cm": -1.95 + 0.7 * (cohort["hospital"] == 3),
    }
    gaps = {name: rng.random(PATIENTS) < expit(odds) for name, odds in log_odds.items()}
    return cohort.assign(**{name: cohort[name].convert_dtypes().mask(gap) for name, gap in gaps.items()})


def make_cohort():
    rng = np.random.default_rng(SEED)
    cohort = delete_values(draw_follow_up(draw_covariates(rng), rng), rng).assign(patient=np.arange(1, PATIENTS + 1))
    leading = ["patient", "hospital", "futime", "dead"]
    return cohort[[*leading, *cohort.columns.drop(leading)]]


if __name__ == "__main__":
    make_cohort().to_csv("mami/datasets/hiv_cohort.csv", index=False, lineterminator="\n")
