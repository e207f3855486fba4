"""Redoes the HIV tables of R MAMI's manual (Schomaker 2019), and prints ours beside the published figures.

The cohort belongs to the R package and does not ship here. Export it from R, then run this:

    write.csv(MAMI::HIV, "hiv.csv", row.names = FALSE)
    python -m benchmarks.hiv_manual hiv.csv
"""

import argparse
import os

import numpy as np
import pandas as pd

import mami

FACTORS = ["hospital", "period", "stage"]
AMELIA = {
    "idvars": "patient",
    "logs": ["futime", "cd4"],
    "noms": ["hospital", "sex", "dead", "tb", "cm"],
    "ords": ["period", "stage"],
    "bounds": [[3, 0, 3000], [7, 0, 5000], [9, 0, 200], [11, 0, 150]],
}
HAZARD_RATIOS = {
    "age": 1.024, "cd4": 0.998, "wt": 0.975, "haem": 0.891,
    "factor(stage)3": 1.425, "factor(stage)4": 2.410, "tb": 1.446,
}  # fmt: skip
IMPORTANCE = {"age": 1, "factor(stage)": 1, "wt": 1, "haem": 1, "factor(period)": 0, "factor(hospital)": 0}
SELECTION_LIMITS = {
    "age": (1.012, 1.034), "wt": (0.966, 0.986), "haem": (0.830, 0.953),
    "factor(stage)4": (1.52, 3.19), "tb": (1.04, 1.90),
}  # fmt: skip


def imputed_as_in_manual(cohort: pd.DataFrame, seed: int, m: int = 5) -> mami.Imputations:
    return mami.amelia(cohort, m, seed=seed, **AMELIA)


def manual_call(subset: bool = True) -> dict:
    """The twelve terms of the manual's Cox model."""
    return {
        "model": "cox",
        "outcome": ["futime", "dead"],
        "add_factor": FACTORS,
        "add_transformation": ["cd4^2"],
        "add_interaction": [("haem", "sex")],
        "var_remove": ["patient", "cd4slope6"],
        "report_exp": True,
        "print_warnings": False,
    } | ({"subset": "dc(cd4, I(cd4^2))"} if subset else {})


def limit_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Our bootstrap limits beside the published ones; the gap is a share of the published width, on the log scale."""
    published = pd.DataFrame(SELECTION_LIMITS, ["published lower", "published upper"]).T
    ours = table.loc[published.index, ["Lower CI", "Upper CI"]].set_axis(["our lower", "our upper"], axis=1)
    gaps = np.abs(np.log(ours.to_numpy() / published.to_numpy())).max(axis=1) / np.ptp(
        np.log(published.to_numpy()), axis=1
    )
    return pd.concat([published, ours], axis=1).assign(gap=gaps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cohort", help="R MAMI's HIV data, with their gaps, in any file that mami.read() takes")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    cohort = mami.read(arguments.cohort).astype(dict.fromkeys(FACTORS, "category"))
    imputed = imputed_as_in_manual(cohort, arguments.seed)

    window = mami.mami(imputed, **manual_call(subset=False), criterion="BIC+")
    ours = window.coefficients_ma.loc[list(HAZARD_RATIOS)]
    ratios = pd.DataFrame({"published": HAZARD_RATIOS, "ours": ours["Estimate"]})
    ratios["gap in standard errors"] = np.log(ratios["ours"] / ratios["published"]) / ours["Std.Error"]
    print("Hazard ratios under BIC+ averaging", ratios.round(3), sep="\n", end="\n\n")
    importance = pd.DataFrame({"published": IMPORTANCE, "ours": window.variable_importance[list(IMPORTANCE)]})
    print("Posterior effect probabilities", importance.round(2), sep="\n", end="\n\n")

    boot = mami.mami(imputed, **manual_call(), inference="+boot", B=200, seed=arguments.seed, ncores=os.cpu_count())
    print("Bootstrap limits after AIC selection", limit_gaps(boot.coefficients_boot_s).round(3), sep="\n", end="\n\n")
    error = boot.coefficients_s.loc["age", "Std.Error"]
    print(f"The manual's ordinary limits imply a standard error of 0.0237 for age; the data give {error:.4f}.")


if __name__ == "__main__":
    main()
