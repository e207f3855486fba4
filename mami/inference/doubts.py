"""Notes on assumptions that the data put in doubt. Each function returns no note or one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design, Layout
from mami.design.terms import FullModel
from mami.errors import counted, listing
from mami.families.family import Capability
from mami.inference.pooling import Rules, pool, t_quantile
from mami.inputs.table import Table
from mami.methods.degrees_of_freedom import complete_df, design_df
from mami.methods.method import Coefficients

_EXACT_DOUBLES = 2.0**53  # whole numbers beyond this have been rounded
_EXACT_SINGLES = 2.0**24
_NOTABLE_MEAN_WEIGHT = 1.25  # or its reciprocal; standard errors are then off by a tenth
_FEW_CLUSTERS = 15
_FEW_DF_BETWEEN_CLUSTERS = 25
_FEW_RANDOM_GROUPS = 5
_FEW_GROUPS_IN_AN_ARM = 3
_NOTABLE_DISPERSION = 1.3  # 95% confidence intervals then cover 91%
_SIGNIFICANT_Z = 3.1  # one clean analysis in a thousand gets there
_NOTABLY_WIDER = 1.05  # 95% confidence intervals then cover under 94%
_AMPLE_DF = 60
_SMALLEST_VARIANCE = 1e-10


def rounded_identifiers(model: FullModel, table: Table) -> list[str]:
    """Long identifiers that arrived as floats may have been merged before we saw them."""
    names = [name for name in (*model.coded_columns, model.group) if name is not None]
    rounded = [name for name in names if table[name].kind == "real" and _looks_rounded(table[name].values)]
    if not rounded:
        return []
    return [
        f"{listing(dict.fromkeys(rounded))} holds floating-point numbers too long to keep their last digits, so "
        "different identifiers may have become one. Read the column as text or as integers ('Int64')."
    ]


def _looks_rounded(values: Floats) -> bool:
    """Too long for a double; or for a single, as Stata's default type is, with neighbours as close as it allows."""
    distinct = np.unique(np.abs(values))
    if distinct[-1] > _EXACT_DOUBLES:
        return True
    long = distinct[distinct >= _EXACT_SINGLES]
    singles = long.astype(np.float32)
    return bool((singles == long).all() and (np.diff(long) == np.spacing(singles[:-1])).any())


def weights_as_people(design: Design) -> list[str]:
    """Weights that multiply each row's log-likelihood act as that many people."""
    if design.layout.model.weights is None or design.layout.family.can(Capability.LEAST_SQUARES):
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
    model = design.layout.model
    grouping = model.grouping
    if grouping is None or design.groups is None:
        if model.robust:
            return _thin_arms(design, np.arange(design.n), "rows")
        return []
    if grouping.kind == "cluster":
        units = f"clusters of {model.group!r}"
        return _few_clusters(design, design.groups) or _thin_arms(design, design.groups, units)
    count = int(design.groups.max()) + 1
    if model.random_slopes and count < _FEW_CLUSTERS:
        return [
            f"{model.group!r} has only {counted(count, 'group')}, too few to estimate the variance of their slopes, so "
            f"the confidence intervals of {listing(design.specification.slope_labels)} may be too narrow."
        ]
    if count >= _FEW_CLUSTERS or (count >= _FEW_RANDOM_GROUPS and not _between_groups(design, design.groups)):
        return []
    return [
        f"{model.group!r} has only {counted(count, 'group')}, too few to estimate the variance between them. The "
        "confidence intervals of the intercept and of covariates that vary only between groups may be too narrow. If "
        f"no such covariate is of interest, make factor({model.group}) a fixed term in place of id."
    ]


def _few_clusters(design: Design, groups: Ints) -> list[str]:
    name = design.layout.model.group
    sizes = np.bincount(groups)
    count = len(sizes)
    effective = sizes.sum() ** 2 / (sizes**2).sum()  # Kish's: as many equal clusters would be as informative
    df = design_df(design)
    between = _between_groups(design, groups)
    if count < _FEW_CLUSTERS:
        found = f"{name!r} has only {counted(count, 'group')}."
    elif df < len(design.x):
        found = f"{name!r} has only {counted(count, 'group')} for {counted(len(design.x), 'coefficient')}."
    elif effective < _FEW_CLUSTERS / 2:
        found = f"A few groups of {name!r} hold most rows, so that its {count:,} weigh like {effective:.0f}."
    elif between and df < _FEW_DF_BETWEEN_CLUSTERS:
        found = f"{listing(between)} varies only between the groups of {name!r}, which give {df} degrees of freedom."
    else:
        return []
    note = f"{found} Robust standard errors from so few clusters can be far too small."
    if design.survey_strata is None and not between:
        note += f" If they are centres, make factor({name}) a fixed term in place of id."
    return [note]


def _thin_arms(design: Design, groups: Ints, units: str) -> list[str]:
    """The residuals of so few units sum to nearly 0, which hides their noise from the sandwich."""
    between = _between_groups(design, groups)
    between |= _reference_levels(design.layout, between)
    thin = [label for label, values in between.items() if _smaller_arm(values) < _FEW_GROUPS_IN_AN_ARM]
    if not thin:
        return []
    return [
        f"{listing(thin)} sets fewer than {_FEW_GROUPS_IN_AN_ARM} {units} against the rest, so its robust standard "
        "error can be far too small. Merge thin levels, or do not rely on its confidence interval."
    ]


def _reference_levels(layout: Layout, between: dict[str, Floats]) -> dict[str, Floats]:
    """For each factor that varies only between groups, which groups have the level that has no column."""
    references = {}
    for index, term in enumerate(layout.model.terms):
        labels = [layout.labels[column] for column in np.flatnonzero(layout.term_of == index)]
        is_factor = term.is_categorical and len(term.variables) == 1 and len(labels) > 1
        if is_factor and all(label in between for label in labels):
            reference = 1 - np.sum([between[label] for label in labels], axis=0)
            if reference.any():
                references[layout.term_labels[index]] = reference
    return references


def _between_groups(design: Design, groups: Ints) -> dict[str, Floats]:
    """The columns that vary only between groups, by label, with each group's value."""
    first_rows = np.unique(groups, return_index=True)[1]
    between = {}
    for label, column in zip(design.layout.labels, design.x, strict=True):
        values = column[first_rows]
        if values.min() < values.max() and np.array_equal(values[groups], column):
            between[label] = values
    return between


def _smaller_arm(values: Floats) -> int:
    """The groups that differ from the commonest value."""
    return len(values) - int(np.unique(values, return_counts=True)[1].max())


def overdispersion(designs: Sequence[Design], full: Sequence[Coefficients]) -> list[str]:
    """Counts, or events out of trials, that vary about the full model by notably more than chance explains."""
    first = designs[0]
    family = first.layout.family
    counts = family.outcome.kind == "count"
    if not family.can(Capability.DISPERSION) or (first.groups is not None and not counts):
        return []
    if not (_trials(first) > 1).any() and first.y.max() <= 1:
        return []  # the mean of a binary outcome fixes its variance
    found = [_dispersion(design, part.estimate) for design, part in zip(designs, full, strict=True)]
    dispersion, z = np.mean(found, axis=0)
    if not (dispersion > _NOTABLE_DISPERSION and z > _SIGNIFICANT_Z):
        return []
    if first.groups is not None:
        advice = "Use robust=True, with id as the clusters."
    elif counts:
        advice = "Use model='negbin' or 'quasipoisson'."
    else:
        advice = "Use model='quasibinomial'."
    return [
        f"The counts are overdispersed: they vary {dispersion:,.1f} times as much as the full model allows, so "
        f"standard errors are about {np.sqrt(dispersion):,.1f} times too small and noise looks important. {advice}"
    ]


def _trials(design: Design) -> Floats:
    return design.layout.family.row_weights(design) / design.weights


def _dispersion(design: Design, coefficients: Floats) -> tuple[float, float]:
    """Pearson's statistic over its degrees of freedom, and Dean's (1992) score test of it.

    With groups, the means are scaled to each group's total, which leaves what a random intercept cannot explain.
    """
    family = design.layout.family
    assert family.variance is not None
    trials = _trials(design)
    parameters = len(design.x)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = family.mean(coefficients @ design.x + design.offset)
        if design.groups is not None:
            totals = np.bincount(design.groups, design.y)
            mean = mean * (totals / np.bincount(design.groups, mean))[design.groups]
            parameters += len(totals)
        if design.n <= parameters:
            return 1.0, 0.0
        residuals = trials * (design.y - mean)
        squares = residuals**2 * design.n / (design.n - parameters)
        variances = trials * np.maximum(family.variance(mean), _SMALLEST_VARIANCE)
        variance_slope = family.variance(mean + 0.5) - family.variance(mean - 0.5)  # exact for a quadratic
        dispersion = np.average(squares / variances, weights=design.weights)
        z = np.sum(squares - variances - variance_slope * residuals) / np.sqrt(2 * np.sum(variances**2))
    return float(dispersion), float(z)


def small_sample(design: Design, parts: Sequence[Coefficients], rules: Rules) -> list[str]:
    """Rubin's degrees of freedom take the complete data's for infinite."""
    df = complete_df(design)
    if rules.complete_df is not None or not 0 < df < _AMPLE_DF or parts[0].variance is None:
        return []
    if len(parts) == 1 and not design.layout.family.can(Capability.LEAST_SQUARES):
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
