"""A family of models describes itself: all that the layers above need to know of it is in this record."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mami.arrays import Floats
from mami.families.links import Link
from mami.families.observations import Observations, row_count
from mami.families.outcome import Outcome
from mami.families.rows import RowModel
from mami.literature import Source
from mami.numerics.likelihood import Likelihood, Procedure, Variant

if TYPE_CHECKING:
    from mami.families.prediction import Prediction

# From the observations, their columns standardised, and what the method asks for.
LikelihoodMaker = Callable[[Observations, Floats, Variant], Likelihood]


class Capability(Enum):
    """What a family can do beyond being averaged and selected by its likelihood. The value completes "it has ..."."""

    LEAST_SQUARES = "least-squares fits, with a residual variance of their own"
    MEAN = "one mean for each row"
    CANONICAL = "the canonical link of an exponential family without further parameters"
    DISPERSION = "a fixed variance that an estimated dispersion can relax"
    PATH = "a path of penalised fits"
    PROFILE = "tail areas from its likelihood"
    STRATA = "strata"
    HAZARD = "a baseline hazard"
    TIES = "a choice of methods for tied times"
    ROBUST = "sandwich errors"
    FIRTH = "Firth's penalty"
    MATCHED = "matched sets"
    RANDOM_SLOPES = "random slopes and nested groups"
    CAUSES = "competing causes"
    PERIODS = "effects that change between periods"


@dataclass(frozen=True, kw_only=True)
class Words:
    """What reports print, and users paste into papers.

    Attributes
    ----------
    title, regression
        "Logistic" (model), and "logistic regression".
    ratio, ratio_letters
        An exponentiated coefficient: "odds ratio" and "OR". None where that is no ratio.
    prediction
        What `predict()` gives.
    subject
        Follows `regression` in a sentence, with the outcome's columns for {columns}; None for "for the outcome ...".
    size_unit
        What `Family.sample_size` counts.
    """

    title: str
    regression: str
    ratio: str | None
    ratio_letters: str | None
    prediction: str
    subject: str | None = None
    size_unit: str = "rows"
    source: Source | None = None


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """One meaning of `id`.

    Attributes
    ----------
    notation
        In a formula, with {} for the column.
    words, full_words
        "a frailty", and "a shared gamma frailty". "by <column>" follows both.
    effect_name
        What has the variance, or None if the groups only change the errors.
    largest_variance
        Beyond it the likelihood is unreliable, for the reason `too_large`, which may use {where}.
    needs_robust
        `id` has this meaning only with `robust=True`.
    r_difference
        How the default departs from R MAMI.
    """

    kind: Literal["intercept", "cluster", "frailty"]
    notation: str
    words: str
    full_words: str
    likelihood: LikelihoodMaker
    effect_name: str | None = None
    largest_variance: float = float("inf")
    too_large: str = ""
    needs_robust: bool = False
    r_difference: str | None = None
    source: Source | None = None


@dataclass(frozen=True, kw_only=True)
class PathEnding:
    """When a path of penalties ends early, as in glmnet: the share of deviance explained has passed `most`, or has
    risen over the last `lag` penalties by less than `gain` plus `share` of itself. `source` replaces the usual one."""

    most: float
    lag: int
    gain: float
    share: float
    source: Source | None = None


def _always(observed: Observations) -> bool:
    return True


def _none(observed: Observations) -> None:
    return None


def _no_competitors(observed: Observations) -> list[Floats]:
    return []


def _no_notes(observed: Observations) -> list[str]:
    return []


def _same_parameters(observed: Observations, estimate: Floats) -> tuple[Floats, Floats]:
    return estimate, np.eye(len(estimate))


def _columns_alone(observed: Observations, columns: Any, procedure: Procedure) -> tuple[Any, dict[str, str]]:
    return columns, {}


def _own_weights(observed: Observations) -> Floats:
    return observed.weights


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """A kind of regression model: its outcome, its likelihood, what it predicts, and its words.

    Attributes
    ----------
    name
        As `model=` takes it, and as saved results hold it.
    constant
        What shifts the linear predictor: an "intercept", which a formula can remove; a "baseline" that is no
        coefficient; or "thresholds", one less than the outcome's levels, whose columns come first and hold zeros.
    likelihood
        Without groups.
    rows
        The likelihood by row; None if nothing can be imputed from it.
    link
        From the mean to the linear predictor; for a hazard model, from the relative hazard.
    predictions
        What it predicts, the usual thing first. By default its mean.
    stratified
        The family that it becomes with `strata()`.
    binary_words, for_binary
        Where a model of rates is fitted to zeros and ones: its words, and the family to impute from.
    variance
        Of an outcome with this mean, at a dispersion of 1. None where that depends on a further parameter.
    deviance
        Each row's held-out loss, unweighted, from y and a linear predictor that may be (fits, rows). None where a
        row's loss depends on the other rows.
    row_weights
        The weights of the rows' deviances and squared residuals.
    sample_size
        The n of BIC; less the coefficients, it gives the complete data's degrees of freedom.
    events
        How many events there are, where that means something.
    competing
        The `outcomes` of each further model that its predictions by time need: one for each other cause.
    special_words
        Those that replace `words` for this outcome, if any.
    has_null_model
        Whether the model without terms has a finite fit on these rows.
    check
        Refuses a data set that it cannot fit, and returns notes on the rest.
    t_intervals
        One data set's selected model, without groups, takes t with its residual degrees of freedom.
    counts_empty_model_in_r
        Whether R MAMI has the model without terms among its candidates.
    quasi
        The dispersion is always estimated, so that AIC means QAIC.
    pearson_errors
        Its likelihood's covariance holds Pearson's estimate of the dispersion.
    pseudo_likelihood
        Its likelihood is no true one, so that its errors are always sandwiches.
    groupings
        What `id` can mean, the usual meaning first. Without any, it is refused.
    refit
        From the observations, a data frame of the selected columns and what our fit did: the same model in
        statsmodels or lifelines. None where neither has it.
    refit_frame
        From the same: the frame which that model takes, and the names of its further columns by role.
    refit_parameters
        From our coefficients of those columns: that model's parameters, in its order, and their Jacobian.
    """

    name: str
    words: Words
    outcome: Outcome
    likelihood: LikelihoodMaker
    rows: RowModel | None = None
    link: Link
    predictions: "tuple[Prediction, ...] | None" = None
    stratified: "Family | None" = None
    constant: Literal["intercept", "baseline", "thresholds"] = "intercept"
    binary_words: Words | None = None
    for_binary: "Family | None" = None
    variance: Callable[[Floats], Floats] | None = None
    deviance: Callable[[Floats, Floats], Floats] | None = None
    row_weights: Callable[[Observations], Floats] = _own_weights
    sample_size: Callable[[Observations], int] = row_count
    events: Callable[[Observations], int | None] = _none
    competing: Callable[[Observations], list[Floats]] = _no_competitors
    special_words: Callable[[Observations], Words | None] = _none
    has_null_model: Callable[[Observations], bool] = _always
    check: Callable[[Observations], list[str]] = _no_notes
    t_intervals: bool = False
    counts_empty_model_in_r: bool = True
    quasi: bool = False
    pearson_errors: bool = False
    pseudo_likelihood: bool = False
    capabilities: frozenset[Capability] = frozenset()
    groupings: tuple[Grouping, ...] = ()
    path_ending: PathEnding | None = None
    refit: Callable[[Observations, Any, Procedure], Any] | None = None
    refit_frame: Callable[[Observations, Any, Procedure], tuple[Any, dict[str, str]]] = _columns_alone
    refit_parameters: Callable[[Observations, Floats], tuple[Floats, Floats]] = _same_parameters

    def __post_init__(self) -> None:
        needs = {Capability.PATH: self.path_ending, Capability.DISPERSION: self.variance}
        for capability, part in needs.items():
            if self.can(capability) and part is None:
                raise TypeError(f"{self.name} claims {capability.name} without the part that it needs.")

    def can(self, *capabilities: Capability) -> bool:
        return self.capabilities.issuperset(capabilities)

    def mean(self, link: Floats) -> Floats:
        return self.link.inverse(link)

    def mean_slope(self, link: Floats) -> Floats:
        return self.link.slope(link)

    @property
    def has_intercept(self) -> bool:
        """Whether its models may have one. The others always have a constant of their own."""
        return self.constant == "intercept"

    @property
    def estimates_dispersion(self) -> bool:
        """Then one data set's Wald statistics follow t and F, not the normal and chi-square distributions."""
        return self.can(Capability.LEAST_SQUARES) or self.quasi or self.pearson_errors

    def grouping(self, frailty: bool = False, robust: bool = False) -> Grouping | None:
        """What `id` means with these options; None if the family has no such model."""
        for grouping in self.groupings:
            if (grouping.kind == "frailty") != frailty:
                continue
            if robust and grouping.kind == "cluster":
                return grouping
            if not robust and not grouping.needs_robust:
                return grouping
        return None

    def words_for(self, observed: Observations) -> Words:
        """A model of rates gives risks where the outcome is 0 or 1 and there is no offset."""
        if self.binary_words is None or observed.specification.has_offset:
            return self.special_words(observed) or self.words
        if ((observed.y == 0) | (observed.y == 1)).all():
            return self.binary_words
        return self.words

    def likelihood_of(self, observed: Observations, x: Floats, variant: Variant) -> Likelihood:
        """The likelihood of a checked model, with or without groups."""
        if observed.groups is None:
            return self.likelihood(observed, x, variant)
        grouping = self.grouping(observed.specification.frailty, observed.specification.robust)
        assert grouping is not None
        return grouping.likelihood(observed, x, variant)

    def residual_df(self, observed: Observations, rank: float) -> float:
        """For the confidence intervals of one ordinary fit; infinite where they are normal."""
        if self.t_intervals and observed.groups is None:
            return self.sample_size(observed) - rank
        return float("inf")


def random_intercept(likelihood: LikelihoodMaker, **details: Any) -> Grouping:
    return Grouping(
        kind="intercept",
        notation="(1 | {})",
        words="a random intercept",
        full_words="a random intercept",
        effect_name="random intercept",
        likelihood=likelihood,
        **details,
    )


def clusters(likelihood: LikelihoodMaker, **details: Any) -> Grouping:
    return Grouping(
        kind="cluster",
        notation="cluster({})",
        words="robust errors",
        full_words="standard errors robust to clustering",
        likelihood=likelihood,
        **details,
    )


def robust_clusters(likelihood: LikelihoodMaker) -> Grouping:
    return clusters(likelihood, needs_robust=True)
