"""`fit.validate()` and the numbers of the calibration plot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.answers.hazard import strata_of
from mami.answers.risk import baselines, check_follow_up, check_has_risk
from mami.answers.validation.calibration import calibration_points
from mami.answers.validation.measures import by_role, mean_of_known, measures_of, performance
from mami.answers.validation.optimism import Optimism
from mami.answers.validation.predictor import JudgedData, Predictor, predictor_of, samples_of
from mami.arrays import Floats
from mami.bootstrap.repetition import FIELDS, Repeater, Repetition, repeater
from mami.bootstrap.resampling import Origin
from mami.checks import number
from mami.design.expression import names_in
from mami.design.matrix import Design
from mami.errors import MamiError, listing
from mami.inference.analysis import designs_of
from mami.inputs.sources import describe_missing, gather
from mami.inputs.table import Column, Table, row_count, take_rows, to_tables
from mami.numerics.threads import one_blas_thread
from mami.pipeline.frequencies import MOST_VALUES
from mami.results import frames
from mami.results.fitted import FittedAnalysis

USUAL_B = 200
_FEWEST_REPLICATES = 50
_DOUBTFUL_LOSS = 0.1
_FEWEST_AT_RISK = 10
_MOST_IN_OWN_STRATA = 0.5


@dataclass(frozen=True, eq=False)
class _Trial:
    """A result's model, and the data to judge it on."""

    predictor: Predictor
    samples: list[JudgedData]
    notes: list[str]


def validation_table(
    fitted: FittedAnalysis,
    origin: Origin | None,
    name: str,
    newdata: object,
    time: float | None,
    repetition: Repetition,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each measure, with notes: `Apparent`, `Optimism` and `Corrected`; or on `newdata`, `External`."""
    if newdata is not None and repetition.B > 0:
        raise MamiError("B corrects for judging a model on its own data, which newdata does not do. Remove one.")
    with one_blas_thread():
        trial = _trial(fitted, name, newdata, time)
        found = performance(trial.predictor, trial.samples)
        measures = list(measures_of(trial.predictor, trial.samples[0])[0])
    index = frames.by_outcome(fitted, pd.Index(measures))
    notes = [*trial.notes, *_undefined_notes(found, index)]
    if newdata is not None:
        return pd.DataFrame({"External": found}, index), notes
    if repetition.B == 0:
        return pd.DataFrame({"Apparent": found}, index), notes

    resampler = repeater(fitted, origin, repetition)
    if time is not None:
        _check_strata_recur(resampler)
    statistic = Optimism(original=trial.samples, field=FIELDS[name], time=trial.predictor.time)
    draws, bootstrap_notes = resampler.run(statistic, len(found), "Validation")
    optimism = mean_of_known(draws.values)
    table = pd.DataFrame({"Apparent": found, "Optimism": optimism, "Corrected": found - optimism}, index)
    return table, [*notes, *bootstrap_notes, *_replicate_notes(draws.values, repetition.B, index)]


def calibration_table(
    fitted: FittedAnalysis, name: str, newdata: object, time: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each group of predictions, with notes: `Predicted`, `Observed`, `Lower CI`, `Upper CI` and `n`."""
    layout = fitted.coding.layout
    if layout.outcome_count > 1:
        raise MamiError("kind='calibration' draws one outcome. Fit each alone, or use validate() for all.")
    if layout.family.outcome.kind == "survival":
        _check_risks_can_be_drawn(fitted, time)
    trial = _trial(fitted, name, newdata, time)
    points = calibration_points(trial.predictor, trial.samples, fitted.setup.CI)
    columns = {
        "Predicted": [point.predicted for point in points],
        "Observed": [point.observed for point in points],
        "Lower CI": [point.lower for point in points],
        "Upper CI": [point.upper for point in points],
        "n": [point.size for point in points],
    }
    notes = list(trial.notes)
    if fitted.coding.model.group is not None:
        notes.append("The confidence intervals of the observed values take the rows as independent, whatever their id.")
    return pd.DataFrame(columns), notes


def _check_risks_can_be_drawn(fitted: FittedAnalysis, time: float | None) -> None:
    check_has_risk(fitted, "kind='calibration'")
    if "start" in by_role(fitted.designs()[0]):
        raise MamiError(
            "kind='calibration' compares each person's risk from the start of follow-up, but start-stop rows are not "
            "people who were followed from there. validate() gives their calibration slope."
        )
    if time is None:
        raise MamiError("kind='calibration' compares risks by some time. Give time=, in the units of the outcome.")


def _trial(fitted: FittedAnalysis, name: str, newdata: object, time: float | None) -> _Trial:
    designs = fitted.designs()
    if time is not None:
        check_has_risk(fitted, "time")
        time = number("time", time, 0, np.inf, "()")
        if "start" in by_role(designs[0]):
            raise MamiError(
                "time asks for each person's risk from the start of follow-up, but start-stop rows are not people who "
                "were followed from there. Remove time, which leaves C and the slope."
            )
    estimator = fitted.estimators[name]
    predictor = predictor_of(estimator.pooled.estimate, estimator.parts, designs, fitted.tables, time)

    tables = fitted.tables
    notes: list[str] = []
    if newdata is not None:
        tables, notes = _new_tables(fitted, newdata)
        try:
            designs = designs_of(fitted.coding, tables)
        except MamiError as error:
            raise MamiError(f"newdata: {error}") from None
    if time is not None:
        strata = [strata_of(fitted.coding.model, table) for table in tables]
        check_follow_up(baselines(fitted, name), strata, time, "time")
        notes += _check_time(designs[0], time)
    return _Trial(predictor=predictor, samples=samples_of(designs, tables, time), notes=notes)


def _new_tables(fitted: FittedAnalysis, newdata: object) -> tuple[list[Table], list[str]]:
    """With the model's columns. Groups play no part in a prediction, and weights count if they are there."""
    model = fitted.coding.model
    tables = to_tables(gather(newdata, "newdata").imputations)
    absent = [name for name in names_in(*model.outcomes) if name not in tables[0]]
    if absent:
        raise MamiError(
            f"newdata lack the outcome {listing(absent)}, which the predictions are held against. "
            "Add it; or for the predictions alone, use predict()."
        )
    needed = list(dict.fromkeys([*names_in(*model.outcomes), *model.predictors, *model.strata]))
    absent = [name for name in needed if name not in tables[0]]
    if absent:
        raise MamiError(f"newdata lack the column {listing(absent)}. Add it.")
    for table in tables:
        missing = describe_missing(table, needed)
        if missing:
            raise MamiError(
                f"newdata have missing values in {missing}. Pass their imputations, as from mice(), "
                "or only the complete rows."
            )

    count = row_count(tables[0])
    unused = {name: Column(np.ones(count)) for name in model.columns if name not in needed}
    if model.group in unused:
        unused[model.group] = Column(np.arange(count, dtype=np.float64))
    notes = []
    if model.weights in tables[0]:
        unused.pop(model.weights, None)
    elif model.weights is not None:
        notes.append(f"newdata lack the weights {model.weights!r}, so their rows count equally.")
    tables = [table | unused for table in tables]
    return _one_row_a_person(tables, fitted.setup.get("fweights")), notes


def _one_row_a_person(tables: list[Table], counted_by: str | None) -> list[Table]:
    if counted_by not in tables[0]:
        return tables
    column = tables[0][counted_by]
    counts = column.values
    if column.levels or not ((counts >= 0) & (counts == np.round(counts))).all():
        raise MamiError(f"newdata: {counted_by!r} counts people, so it must hold whole numbers of 0 or more.")
    if not 0 < counts.sum() * len(tables[0]) * len(tables) <= MOST_VALUES:
        raise MamiError(f"newdata: {counted_by!r} counts {counts.sum():,.0f} people. Pass fewer, but at least two.")
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    return [take_rows(table, rows) for table in tables]


def _check_time(design: Design, time: float) -> list[str]:
    """Whether these data show who had the event by `time`, and who did not."""
    roles = by_role(design)
    stop = roles["time"]
    beyond = int((stop > time).sum())
    if beyond == 0:
        raise MamiError(
            f"time={time:g} is not before the last follow-up of the data that are judged, which is at {stop.max():g}. "
            "Give an earlier time."
        )
    first_event = stop[roles["event"] > 0].min()
    if time < first_event:
        raise MamiError(f"time={time:g} is before the first event, which is at {first_event:g}. Give a later time.")
    if beyond < _FEWEST_AT_RISK:
        return [
            f"Only {beyond} are followed beyond time={time:g}, so O/E and Brier are unstable. Give an earlier time."
        ]
    return []


def _check_strata_recur(resampler: Repeater) -> None:
    units = resampler.job.units
    strata = resampler.job.analysis.coding.model.strata
    if units.own_stratum.mean() > _MOST_IN_OWN_STRATA or set(strata) & set(units.labels):
        raise MamiError(
            f"The strata of {listing(strata)} are resampled whole, so a replicate has no baseline hazard for those "
            "that it lacks. Remove time, which leaves C and the slope, or pass B=0."
        )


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
