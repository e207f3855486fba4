"""Pools what a method found in each imputation: the averaged, the selected and the full model."""

from collections.abc import Sequence
from dataclasses import replace

from mami.arrays import Flags
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.inference.partly_estimable import marked
from mami.inference.pooling import Rules
from mami.methods.degrees_of_freedom import complete_df, design_df
from mami.methods.method import Estimates, Settings
from mami.results.fitted import AVERAGING, FULL, SELECTION, Estimator, Setup, estimator_of


def rules_for(setup: Setup, design: Design) -> Rules:
    if design.layout.model.robust:
        return _design_based_rules(setup, design)
    if setup.df == "rubin":
        return Rules(setup.CI)
    df = complete_df(design)
    if df <= 0:
        family = design.layout.family
        size = family.sample_size(design)
        raise MamiError(
            f"df='barnard-rubin' needs more {family.words.size_unit} ({size}) than coefficients ({size - df}). "
            "Remove terms, for instance with screen=."
        )
    return Rules(setup.CI, complete_df=df)


def _design_based_rules(setup: Setup, design: Design) -> Rules:
    df = design_df(design)
    if df <= 0:
        raise MamiError(
            f"Robust errors need at least two clusters, but {design.layout.model.group!r} has one. "
            "Name the column that holds the clusters as id."
        )
    return Rules(setup.CI, complete_df=df, design_based=True)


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
