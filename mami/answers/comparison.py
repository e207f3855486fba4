"""Compares standardised means, for `effect()` and `contrast()`.

Differences are pooled as they are and ratios as logarithms, with delta-method variances.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from mami.answers.predictor import FittedModel, check_follow_up, fitted_models, model_notes, responses_of
from mami.answers.standardise import Standardisation
from mami.answers.subgroups import Subgrouping, interaction_p, members_of, subgroup_sizes
from mami.answers.tied_columns import tied_column_notes
from mami.arrays import Flags, Floats
from mami.bootstrap.origin import Origin
from mami.bootstrap.replicate import Replicate
from mami.bootstrap.run import BootstrapOptions, bootstrap_of
from mami.design.matrix import Design
from mami.design.sample import Sample
from mami.errors import listing
from mami.families.links import Link, exponential
from mami.families.prediction import Predicted, Prediction
from mami.families.registry import prediction_named
from mami.inference.pooling import Pooled, mean_of_known, pool_values
from mami.methods.method import Coefficients
from mami.numerics.resampling import Draws, size_notes
from mami.numerics.threads import one_blas_thread
from mami.results import frames
from mami.results.fitted import FittedAnalysis

_DOUBTFUL_LOSS = 0.1


@dataclass(frozen=True)
class Quantity:
    """One row: the mean under one value, or its difference from or ratio to that under the `reference`.

    Both are positions among the values. A difference that is `exponentiated` is shown as a ratio.
    """

    label: str
    kind: Literal["mean", "difference", "ratio"]
    value: int
    reference: int = 0
    exponentiated: bool = False

    @property
    def is_ratio(self) -> bool:
        return self.kind == "ratio" or self.exponentiated


@dataclass(frozen=True, eq=False)
class Question:
    """What is compared, of the prediction and for the estimator of these names. Workers get it by pickle.

    Arrays over its rows are (subgroups, responses, quantities), or that flattened.
    """

    standardisation: Standardisation
    prediction_name: str
    estimator: str
    quantities: Sequence[Quantity]
    divisions: Sequence[Subgrouping] = ()

    @property
    def prediction(self) -> Prediction:
        return prediction_named(self.standardisation.coding.layout.family, self.prediction_name)

    def answered(self, model: FittedModel, design: Design, sample: Sample, errors: bool) -> "_Rows":
        """One data set's rows, with ratios as logarithms."""
        subgroups = members_of(self.divisions, sample)
        means, outside = self.standardisation.means(self.prediction, model, design, sample, subgroups, errors)
        own = [one.value for one in self.quantities]
        other = [one.reference for one in self.quantities]
        compares = np.array([one.kind != "mean" for one in self.quantities])
        logged = np.array([one.kind == "ratio" for one in self.quantities])
        positive = np.where(means.value > 0, means.value, np.nan)
        first = np.where(logged, np.log(positive)[:, :, own], means.value[:, :, own])
        second = np.where(logged, np.log(positive)[:, :, other], means.value[:, :, other])
        by_own = np.where(logged, 1 / positive[:, :, own], 1.0)[..., None]
        by_other = np.where(logged, 1 / positive[:, :, other], compares)[..., None]
        changes = [
            None if change is None else by_own * change[:, :, own] - by_other * change[:, :, other]
            for change in (means.jacobian, means.noise)
        ]
        return _Rows(
            predicted=Predicted(first - compares * second, *changes),
            extrapolated=outside[:, None, own] | (compares & outside[:, None, other]),
            absent=np.isnan(means.value[:, :, own]) | (logged & ~means.value.any(axis=2, keepdims=True)),
        )


@dataclass(frozen=True, eq=False)
class _Rows:
    """`extrapolated` rows lie beyond the design. `absent` ones are of an empty subgroup, or ratios of 0 to 0."""

    predicted: Predicted
    extrapolated: Flags
    absent: Flags

    def usable(self, always_extrapolated: Flags) -> Flags:
        return ~self.absent & (always_extrapolated | ~self.extrapolated)


@dataclass(frozen=True, eq=False)
class _InReplicate:
    """A question's rows, averaged over a replicate's imputations. `extrapolated` ones were so in the estimate too."""

    question: Question
    extrapolated: Flags

    def __call__(self, replicate: Replicate) -> Floats:
        question = self.question
        found = []
        parts = replicate.parts(question.estimator)
        for design, sample, part in zip(replicate.designs, replicate.samples, parts, strict=False):
            rows = question.answered(FittedModel.of(question.prediction, design, sample, part), design, sample, False)
            found.append(np.where(rows.usable(self.extrapolated), rows.predicted.value, np.nan).ravel())
        return mean_of_known(np.array(found))


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The answer to a question: a `table` in `predict()`'s columns, and for each of its rows the `quantities`.

    A ratio's standard error is that of its logarithm. `B` is the count of bootstrap samples.
    """

    question: Question
    table: pd.DataFrame
    quantities: list[Quantity]
    B: int
    notes: list[str]

    @property
    def is_ratio(self) -> Flags:
        return np.array([one.is_ratio for one in self.quantities])


def compare(
    fitted: FittedAnalysis, question: Question, origin: Origin | None, options: BootstrapOptions
) -> Comparisons:
    """Pool the question's rows over the imputations. With `B`, add limits from a bootstrap of the whole analysis."""
    column = question.standardisation.column
    models = fitted_models(fitted, question.estimator, question.prediction)
    _check_times(fitted, question, models)
    with one_blas_thread():
        answers = [
            question.answered(model, design, sample, model.coefficients.covariance is not None)
            for model, design, sample in zip(models, fitted.designs(), fitted.samples, strict=True)
        ]
    extrapolated = np.all([one.extrapolated for one in answers], axis=0)
    rows = [one.predicted for one in answers]
    parts = [model.coefficients for model in models]
    pooled = pool_values(
        np.array([one.value for one in rows]),
        np.array([one.variance(part.covariance) for one, part in zip(rows, parts, strict=True)]),
        np.array([one.usable(extrapolated) for one in answers]),
        fitted.estimators[question.estimator].rules,
        [part.df for part in parts],
    )
    quantities = list(question.quantities) * (len(pooled.estimate) // len(question.quantities))
    is_ratio = np.array([one.is_ratio for one in quantities])
    is_mean = np.array([one.kind == "mean" for one in quantities])

    notes = tied_column_notes(fitted.coding.model, fitted.tables, column) + model_notes(models)
    notes += _notes(fitted, column, pooled, ~is_mean, extrapolated)
    pooled = _with_limits_in_range(fitted, pooled, is_mean, question.prediction.limits or question.prediction.scale)
    shown = pooled.through(lambda values: np.where(is_ratio, exponential(values), values))
    table = frames.pooled_table(shown, _index(fitted, question))
    if options.B:
        draws, bootstrap_notes = bootstrap_of(fitted, origin, options).run(_InReplicate(question, extrapolated))
        limits = np.array(draws.summary(fitted.setup.CI)[:2])
        table["Boot Lower CI"], table["Boot Upper CI"] = np.where(is_ratio, exponential(limits), limits)
        notes += bootstrap_notes + _loss_notes(table, draws, options.B) + size_notes(len(draws.values), fitted.setup.CI)
    elif table["Std.Error"].isna().all():
        notes.append("This method gives no covariance, so there is no confidence interval. Pass B=200 for a bootstrap.")
    if question.divisions:
        table, subgroup_notes = _with_subgroup_columns(fitted, question, table, rows, parts)
        notes += subgroup_notes
    return Comparisons(question, table, quantities, int(options.B), notes)


def _check_times(fitted: FittedAnalysis, question: Question, models: Sequence[FittedModel]) -> None:
    standardisation = question.standardisation
    if len(standardisation.times):
        strata = [strata for sample in fitted.samples for strata in standardisation.strata(sample)]
        check_follow_up(models, strata, standardisation.times.max(), "time")


def _with_limits_in_range(fitted: FittedAnalysis, pooled: Pooled, is_mean: Flags, scale: Link) -> Pooled:
    """A mean's limits are formed on the logit or log scale. An older saved result keeps any that are in range."""
    if fitted.plain_limits:
        is_mean = is_mean & ~np.isfinite(scale.function(np.array([pooled.lower, pooled.upper]))).all(axis=0)
    linked = pooled.with_limits_on(scale)
    return replace(
        pooled, lower=np.where(is_mean, linked.lower, pooled.lower), upper=np.where(is_mean, linked.upper, pooled.upper)
    )


def _index(fitted: FittedAnalysis, question: Question) -> pd.Index:
    quantities = pd.Index([one.label for one in question.quantities])
    index = frames.under(responses_of(fitted, question.prediction), quantities)
    if not question.divisions:
        return index
    labels = [label for division in question.divisions for label in division.labels]
    return pd.concat(dict.fromkeys(labels, pd.Series(0, index)), names=["subgroup"]).index


def _with_subgroup_columns(
    fitted: FittedAnalysis, question: Question, table: pd.DataFrame, rows: list[Predicted], parts: list[Coefficients]
) -> tuple[pd.DataFrame, list[str]]:
    """With `n`, `events` and, for the full model, `p interaction` in each comparison's first subgroup."""
    column = question.standardisation.column
    sizes, notes = subgroup_sizes(fitted, question.divisions)
    table = table.assign(**{name: np.repeat(counts, rows[0].value[0].size) for name, counts in sizes.items()})
    is_full = fitted.is_full(question.estimator)
    p_values = np.full(rows[0].value.shape, np.nan)
    compared = [position for position, one in enumerate(question.quantities) if one.kind != "mean"]
    end = 0
    for division in question.divisions:
        own = slice(end, end + len(division.levels))
        end = own.stop
        if not division.interacts_with(fitted.coding.model, column):
            notes.append(
                f"The model has no interaction of {column!r} with {division.name!r}, and so assumes one effect on its "
                "own scale in these subgroups: they cannot show that it differs. Add the interaction to the formula."
            )
        elif is_full:
            for cell in itertools.product(range(len(p_values[0])), compared):
                each = [one.take((own, *cell)) for one in rows]
                p_values[(own.start, *cell)] = interaction_p(each, parts, fitted.test_df)
    if is_full:
        table["p interaction"] = p_values.ravel()
    return table, notes


def _notes(fitted: FittedAnalysis, column: str, pooled: Pooled, compares: Flags, extrapolated: Flags) -> list[str]:
    notes = []
    if fitted.sample.has_unlinked_periods:
        notes.append(
            "This averages over start-stop rows, so people with many periods count many times. Fit the model with id= "
            "naming each person, to average over people."
        )
    if extrapolated.any():
        notes.append(
            f"The data cannot tell what setting {column!r} does in some rows: it is tied to another column, or a "
            "combination of levels never occurs. The aliased coefficients count as 0, so the effect is arbitrary there."
        )
    changes = np.array([pooled.estimate, pooled.error])[:, compares]
    if np.isfinite(changes).any() and not np.nan_to_num(changes).any():
        notes.append(
            f"These values of {column!r} change no prediction, as when selection has left it out. That does not show "
            f"that it has no effect: fit the model with fixed={column!r}, or pass which='full'."
        )
    return notes


def _loss_notes(table: pd.DataFrame, draws: Draws, count: int) -> list[str]:
    lost = count - (~np.isnan(draws.values)).sum(axis=0)
    doubtful = (lost > _DOUBTFUL_LOSS * count) & table["Estimate"].notna().to_numpy()
    if not doubtful.any():
        return []
    labels = table.index.get_level_values(-1)[doubtful].unique()
    return [
        f"The bootstrap confidence intervals of {listing(labels)} are in doubt: up to {lost[doubtful].max()} of "
        f"{count} replicates could not estimate them, as when a level is absent or a mean is not positive."
    ]
