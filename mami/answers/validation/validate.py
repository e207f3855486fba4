"""How well a result predicts: in its own data, corrected for optimism (Harrell, Lee and Mark 1996), or in new data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.answers.predictor import check_follow_up, chosen_prediction, responses_of
from mami.answers.validation.judging import DataSet, PublishedModel
from mami.answers.validation.limits import corrected_limits, pooled_limits
from mami.answers.validation.new_data import new_samples
from mami.arrays import Floats
from mami.bootstrap.origin import Origin
from mami.bootstrap.replicate import Replicate, mean_estimate
from mami.bootstrap.run import BootstrapOptions, bootstrap_of
from mami.checks import number
from mami.errors import MamiError, listing
from mami.families.measures import Measure
from mami.families.registry import prediction_named
from mami.inference.analysis import designs_of
from mami.inference.pooling import mean_of_known
from mami.numerics.threads import one_blas_thread
from mami.results.fitted import FittedAnalysis

USUAL_B = 200
_FEWEST_REPLICATES = 50
_DOUBTFUL_LOSS = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """A result's `model`, and the completed `data` to judge it on, with their count of `people` and of any `events`."""

    model: PublishedModel
    data: list[DataSet]
    external: bool
    imputed_without_outcome: bool
    people: int
    events: int | None
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Validation:
    """A row for each measure: `Apparent`, with `B` also `Optimism` and `Corrected`; or `External`. Limits follow."""

    assessment: Assessment
    table: pd.DataFrame
    B: int
    notes: list[str]


def assessment_of(fitted: FittedAnalysis, name: str, newdata: object, time: object) -> Assessment:
    """Of the estimator of this name, on `newdata` or else on the analysed data."""
    prediction = chosen_prediction(fitted, None if time is None else "time")
    if prediction.measures is None:
        raise MamiError(f"model={fitted.setup.model!r} has no measures of fit, so it cannot be validated.")
    checked = None if time is None else number("time", time, 0, np.inf, "()")
    estimator = fitted.estimators[name]
    designs = fitted.designs()
    samples = fitted.samples
    model = PublishedModel.of(prediction, checked, estimator.pooled.estimate, estimator.parts, designs, samples)
    notes: list[str] = []
    imputed = False
    if newdata is not None:
        samples, imputed, notes = new_samples(fitted, newdata)
        try:
            designs = designs_of(fitted.coding, [sample.table for sample in samples])
        except MamiError as error:
            raise MamiError(f"newdata: {error}") from None
    data = [DataSet.of(design, sample, prediction) for design, sample in zip(designs, samples, strict=True)]
    if checked is not None:
        check_follow_up(model.models, [one.rows.strata for one in data], checked, "time")
    return Assessment(
        model=model,
        data=data,
        external=newdata is not None,
        imputed_without_outcome=imputed,
        people=samples[0].size,
        events=fitted.events_in(designs[0]),
        notes=notes + prediction.check_judged(designs[0], checked),
    )


def validate(
    fitted: FittedAnalysis, name: str, newdata: object, time: object, origin: Origin | None, options: BootstrapOptions
) -> Validation:
    """Each measure is the mean over the imputations that have it."""
    if newdata is not None and options.B > 0:
        raise MamiError("B corrects for judging a model on its own data, which newdata does not do. Remove one.")
    with one_blas_thread():
        assessment = assessment_of(fitted, name, newdata, time)
        measures = assessment.model.measures(assessment.data, errors=not options.B)
    found = _means(measures)
    index = _index(responses_of(fitted, assessment.model.prediction), measures[0])
    table = pd.DataFrame({"External" if assessment.external else "Apparent": found}, index)
    notes = assessment.notes + _undefined_notes(found, index)
    if not options.B:
        table["Lower CI"], table["Upper CI"] = pooled_limits(measures, fitted.setup.CI)
        return Validation(assessment, table, 0, notes)

    bootstrap = bootstrap_of(fitted, origin, options)
    if time is not None and bootstrap.draws_whole_strata:
        raise MamiError(
            f"The strata of {listing(fitted.coding.model.strata)} are resampled whole, so a replicate has no baseline "
            "hazard for those that it lacks. Remove time, which leaves C and the slope, or pass B=0."
        )
    statistic = _Performances(assessment.data, name, assessment.model.prediction.name, assessment.model.time)
    draws, bootstrap_notes = bootstrap.run(statistic, "Validation")
    own, original = np.split(draws.values, 2, axis=1)
    table["Optimism"] = mean_of_known(own - original)
    table["Corrected"] = found - table["Optimism"]
    table["Lower CI"], table["Upper CI"] = corrected_limits(measures[0], found, own, original, fitted.setup.CI)
    notes += bootstrap_notes + _replicate_notes(own - original, options.B, index)
    return Validation(assessment, table, int(options.B), notes)


@dataclass(frozen=True, eq=False)
class _Performances:
    """Those of a replicate's model in its own imputations, and then in the `original` ones."""

    original: list[DataSet]
    estimator: str
    prediction_name: str
    time: float | None

    def __call__(self, replicate: Replicate) -> Floats:
        parts = replicate.parts(self.estimator)
        pooled = mean_estimate(parts, replicate.lost)
        assert pooled is not None
        # What a resample cannot estimate, its model predicts without: that is a part of its overfitting.
        pooled = np.where(np.isnan(pooled), np.mean([part.estimate for part in parts], axis=0), pooled)
        prediction = prediction_named(replicate.designs[0].layout.family, self.prediction_name)
        model = PublishedModel.of(prediction, self.time, pooled, parts, replicate.designs, replicate.samples)
        own = [DataSet.of(*pair, prediction) for pair in zip(replicate.designs, replicate.samples, strict=True)]
        return np.concatenate([_means(model.measures(data)) for data in (own, self.original)])


def _means(measures: list[list[Measure]]) -> Floats:
    return mean_of_known(np.array([[measure.value for measure in own] for own in measures]))


def _index(responses: pd.Index | None, measures: list[Measure]) -> pd.Index:
    """Under their outcomes or levels, if they judge those one by one."""
    names = [measure.name for measure in measures]
    if responses is None or all(measure.response is None for measure in measures):
        return pd.Index(names)
    outer = ["all" if measure.response is None else responses[measure.response] for measure in measures]
    return pd.MultiIndex.from_arrays([outer, names], names=[responses.name, None])


def _undefined_notes(found: Floats, index: pd.Index) -> list[str]:
    undefined = dict.fromkeys(index.get_level_values(-1)[np.isnan(found)])
    if not undefined:
        return []
    return [
        f"{listing(undefined)} has no value: the model predicts the same for all these rows, or separates their "
        "outcomes completely."
    ]


def _replicate_notes(values: Floats, count: int, index: pd.Index) -> list[str]:
    notes = []
    lost = count - np.isfinite(values).sum(axis=0)
    doubtful = dict.fromkeys(index.get_level_values(-1)[lost > _DOUBTFUL_LOSS * count])
    if doubtful:
        notes.append(
            f"The optimism of {listing(doubtful)} is in doubt: up to {lost.max()} of {count} replicates failed or gave "
            "it no value, as when a replicate's model has no term or separates the outcomes."
        )
    if count < _FEWEST_REPLICATES:
        notes.append(f"The optimism from B={count} replicates is only a trial. For a paper, use {USUAL_B} or more.")
    return notes
