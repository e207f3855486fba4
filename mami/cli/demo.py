"""`mami demo`: the simulated cohort's analysis, beside the truth that made its data."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

import mami
from mami.report.text.display import Printout

INTRODUCTION = "A simulated HIV cohort with missing values: imputing, averaging Cox models, and bootstrapping."
# Every other coefficient is 0.
TRUE_LOG_HAZARD_RATIOS = {
    "sex": -0.15,
    "age": 0.025,
    "cd4": -0.003,
    "wt": -0.025,
    "haem": -0.12,
    "factor(stage)3": 0.35,
    "factor(stage)4": 0.90,
    "tb": 0.35,
}

_MOST_CORES = 4
_ARGUMENTS = {
    "formula": "Surv(futime, dead) ~ hospital + sex + age + cd4 + wt + period + haem + stage + tb + cm",
    "imputer": "smcfcs",
    "inference": "+boot",
    # Fewer than a paper needs, so that a first run, which also compiles, is short on one core.
    "m": 3,
    "B": 50,
    "report_exp": True,
    "seed": 1,
    "ncores": min(os.cpu_count() or 1, _MOST_CORES),
    "print_time": True,
}
_PER = {"age": 10, "cd4": 100, "wt": 10}


def demo_call(given: dict[str, Any]) -> tuple["mami.Imputations", dict[str, Any]]:
    """The data, and the demo's arguments under those that the user gave."""
    cohort = mami.datasets.hiv_cohort()
    if not {"formula", "id"} & set(given):
        cohort = cohort.drop(columns="patient")
    return mami.Imputations([cohort]), _ARGUMENTS | given


def beside_the_truth(printout: Printout, result: "mami.Result") -> Printout:
    """The printout with one table in place of all: hazard ratios, their confidence intervals and the truth."""
    summary = result.summary()
    units = np.array([_PER.get(name, 1) for name in summary.index])
    truth = np.array([TRUE_LOG_HAZARD_RATIOS.get(name, 0.0) for name in summary.index])
    ends = ["LCI", "UCI"]
    heading = "Estimates beside the truth that the data were simulated from:"
    if "Boot LCI" in summary:
        ends = ["Boot LCI", "Boot UCI"]
        heading = "Estimates with bootstrap confidence intervals, beside the truth that the data were simulated from:"
    scaled = summary.reindex(columns=["Estimate", *ends]).set_axis(["Estimate", "Lower CI", "Upper CI"], axis=1)
    if result.setup.report_exp:
        scaled.insert(0, "Truth", np.exp(truth))
        scaled = scaled.pow(units, axis=0)
    else:
        scaled.insert(0, "Truth", truth)
        scaled = scaled.mul(units, axis=0)
    for name in summary.columns.intersection(["VI", "PEP"]):
        scaled["Importance"] = summary[name]
    text = (
        scaled.map("{:.2f}".format, na_action="ignore")
        .fillna("--")
        .rename(index={name: f"{name}, per {per}" for name, per in _PER.items()})
    )
    section = replace(printout.sections[0], heading=heading, table=text)
    facts = printout.facts
    if result.coefficients_ma is not None:
        facts = [fact for fact in facts if not fact.startswith("Selection:")]
    return replace(printout, facts=facts, sections=[section])
