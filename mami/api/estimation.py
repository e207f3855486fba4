"""Pools what a method found in each imputation: the averaged, the selected and the full model."""

from collections.abc import Sequence
from dataclasses import replace

from mami.arrays import Flags
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.inference.ordinary import complete_df
from mami.inference.partly_estimable import marked
from mami.inference.pooling import Rules
from mami.methods.method import Estimates, Settings
from mami.results.evidence import AVERAGING, FULL, SELECTION, Estimator, Setup, estimator_of


def rules_for(setup: Setup, design: Design) -> Rules:
    if setup.df == "rubin":
        return Rules(setup.CI)
    df = complete_df(design)
    if df <= 0:
        coefficients = len(design.x)
        unit = "events" if design.family == "cox" else "rows"
        raise MamiError(
            f"df='barnard-rubin' needs more {unit} ({df + coefficients}) than coefficients ({coefficients}). "
            "Remove terms, for instance with screen=."
        )
    return Rules(setup.CI, complete_df=df)


def estimators_of(
    estimates: Sequence[Estimates], inestimable: Flags, settings: Settings, rules: Rules
) -> dict[str, Estimator]:
    """`inestimable` is (imputations, coefficients)."""
    averaged = [one.averaged for one in estimates if one.averaged is not None]
    selected = [one.selected for one in estimates if one.selected is not None]
    full = [one.full for one in estimates if one.full is not None]
    estimators = {}
    if averaged:
        estimators[AVERAGING] = estimator_of(marked(averaged, inestimable), rules)
    if selected:
        selection_rules = replace(rules, r_selection=settings.r_compat)
        estimators[SELECTION] = estimator_of(marked(selected, inestimable), selection_rules)
    if len(full) == len(estimates):
        estimators[FULL] = estimator_of(marked(full, inestimable), rules)
    return estimators
