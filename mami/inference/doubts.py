"""Notes on assumptions that the data put in doubt. Each function returns no note or one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Design
from mami.design.terms import FullModel
from mami.errors import counted, listing
from mami.inference.ordinary import complete_df
from mami.inference.pooling import Rules, pool, t_quantile
from mami.inputs.table import Table
from mami.methods.method import Coefficients

_EXACT_FLOATS = 2.0**53  # whole numbers beyond this have been rounded
_NOTABLE_MEAN_WEIGHT = 1.25  # or its reciprocal; standard errors are then off by a tenth
_FEW_CLUSTERS = 15
_FEW_RANDOM_GROUPS = 5
_FEW_GROUPS_IN_AN_ARM = 4
_NOTABLE_DISPERSION = 1.3  # 95% confidence intervals then cover 91%
_SIGNIFICANT_Z = 3.1  # one clean analysis in a thousand gets there
_NOTABLY_WIDER = 1.05  # 95% confidence intervals then cover under 94%
_AMPLE_DF = 60
_SMALLEST_MEAN = 1e-10


def rounded_identifiers(model: FullModel, table: Table) -> list[str]:
    """Long identifiers that arrived as floats may have been merged before we saw them."""
    names = [name for name in (*model.coded_columns, model.group) if name is not None]
    rounded = [
        name for name in names if table[name].kind == "real" and np.abs(table[name].values).max() > _EXACT_FLOATS
    ]
    if not rounded:
        return []
    return [
        f"{listing(dict.fromkeys(rounded))} holds floating-point numbers too long to keep their last digits, so "
        "different identifiers may have become one. Read the column as text or as integers ('Int64')."
    ]


def weights_as_people(design: Design) -> list[str]:
    """Weights that multiply each row's log-likelihood act as that many people."""
    if design.layout.model.weights is None or design.family == "gaussian":
        return []
    total = design.weights.sum()
    mean = total / design.n
    if 1 / _NOTABLE_MEAN_WEIGHT < mean < _NOTABLE_MEAN_WEIGHT:
        return []
    direction = "more" if mean > 1 else "less"
    return [
        f"aweights sum to {total:,.6g} in {counted(design.n, 'row')}, and the likelihood takes them for that many "
        f"people: the results look {direction} certain than those rows allow. For counts of people use fweights=, "
        "and for sampling or inverse-probability weights use sweights=."
    ]


def few_groups(design: Design) -> list[str]:
    """Robust errors and variances between groups are estimated from the groups, however many rows those hold."""
    if design.groups is None:
        return []
    model = design.layout.model
    sizes = np.bincount(design.groups)
    count = len(sizes)
    has = f"{model.group!r} has only {counted(count, 'group')}"
    between = _between_groups(design)
    if design.family == "cox" and not model.frailty:
        return _few_clusters(design, has, sizes, between)
    if count < _FEW_RANDOM_GROUPS or (between and count < _FEW_CLUSTERS):
        return [
            f"{has}, too few to estimate the variance between them. The confidence intervals of the intercept and of "
            "covariates that vary only between groups may be too narrow. If no such covariate is of interest, make "
            f"factor({model.group}) a fixed term in place of id."
        ]
    return []


def _few_clusters(design: Design, has: str, sizes: np.ndarray, between: dict[str, Floats]) -> list[str]:
    group = design.layout.model.group
    count = len(sizes)
    effective = sizes.sum() ** 2 / (sizes**2).sum()  # Kish's: as many equal groups would be as informative
    advice = f"If the groups are centres and no covariate is constant within them, adjust for {group!r} in place of id."
    if count < _FEW_CLUSTERS or count <= len(design.x):
        return [f"{has}. Robust standard errors from so few clusters can be far too small. {advice}"]
    if effective < _FEW_CLUSTERS / 2:
        return [
            f"A few groups of {group!r} hold most rows, so its {count:,} clusters weigh like {effective:.0f}. Robust "
            f"standard errors from so few can be far too small. {advice}"
        ]
    thin = [label for label, values in between.items() if _smaller_arm(values) < _FEW_GROUPS_IN_AN_ARM]
    if thin and sizes.max() > 1:
        return [
            f"{listing(thin)} sets fewer than {_FEW_GROUPS_IN_AN_ARM} clusters of {group!r} against the rest, so its "
            "robust standard error can be far too small. Merge thin levels, or report it as descriptive."
        ]
    return []


def _between_groups(design: Design) -> dict[str, Floats]:
    """The columns that vary only between groups, by label, with each group's value."""
    assert design.groups is not None
    first_rows = np.unique(design.groups, return_index=True)[1]
    between = {}
    for label, column in zip(design.layout.labels, design.x, strict=False):
        values = column[first_rows]
        if values.min() < values.max() and np.array_equal(values[design.groups], column):
            between[label] = values
    return between


def _smaller_arm(values: Floats) -> int:
    """The groups that differ from the commonest value."""
    return len(values) - int(np.unique(values, return_counts=True)[1].max())


def overdispersion(designs: Sequence[Design], full: Sequence[Coefficients]) -> list[str]:
    """Counts that vary about the full model by more than their mean, notably and beyond chance."""
    first = designs[0]
    if first.family != "poisson" or first.y.max() <= 1:
        return []
    found = [_dispersion(design, part.estimate) for design, part in zip(designs, full, strict=True)]
    dispersion, z = np.mean(found, axis=0)
    if not (dispersion > _NOTABLE_DISPERSION and z > _SIGNIFICANT_Z):
        return []
    advice = "Use model='negbin' or 'quasipoisson'."
    if first.groups is not None:
        advice = "Use robust=True, with id as the clusters."
    return [
        f"The counts are overdispersed: they vary {dispersion:,.1f} times as much as the full Poisson model allows, so "
        f"standard errors are about {np.sqrt(dispersion):,.1f} times too small and noise looks important. {advice}"
    ]


def _dispersion(design: Design, coefficients: Floats) -> tuple[float, float]:
    """Pearson's statistic over its degrees of freedom, and Dean and Lawless's (1989) score test of it.

    With groups, the means are scaled to each group's total, which leaves what a random intercept cannot explain.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.exp(coefficients @ design.x + design.offset)
        parameters = len(design.x)
        if design.groups is not None:
            totals = np.bincount(design.groups, design.y)
            mean = mean * (totals / np.bincount(design.groups, mean))[design.groups]
            parameters += len(totals)
        if design.n <= parameters:
            return 1.0, 0.0
        squares = (design.y - mean) ** 2 * design.n / (design.n - parameters)
        weights = design.weights / design.weights.mean()
        dispersion = np.mean(weights * squares / np.maximum(mean, _SMALLEST_MEAN))
        z = np.sum(squares - design.y) / np.sqrt(2 * np.sum(mean**2))
    return float(dispersion), float(z)


def small_sample(design: Design, parts: Sequence[Coefficients], rules: Rules) -> list[str]:
    """Rubin's degrees of freedom take the complete data's for infinite."""
    df = complete_df(design)
    if rules.complete_df is not None or not 0 < df < _AMPLE_DF or parts[0].variance is None:
        return []
    if len(parts) == 1 and design.family != "gaussian":
        return []  # one data set, in which the normal distribution is the usual reference
    usual = pool(parts, rules)
    exact = pool(parts, replace(rules, complete_df=df))
    shown = usual.error > 0
    if not shown.any():
        return []
    # The median: few imputations alone can make one coefficient's degrees of freedom small, in any sample.
    wider = np.median((t_quantile(rules.level, exact.df) / t_quantile(rules.level, usual.df))[shown])
    if wider < _NOTABLY_WIDER:
        return []
    return [
        f"The sample is small ({df} residual degrees of freedom), and the confidence intervals do not allow for that. "
        f"Pass df='barnard-rubin', which makes them about {wider - 1:.0%} wider."
    ]
