"""Curves of the risk over time: of given rows, or standardised by group beside the unadjusted ones.

A curve is survival, 1 - risk. Where causes compete it is the cumulative incidence itself, since 1 - risk would
count those with a competing event as survivors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.answers.prediction import pooled_predictions
from mami.answers.predictor import (
    CodedRows,
    FittedModel,
    Strata,
    check_follow_up,
    chosen_prediction,
    fitted_models,
    model_notes,
    value_label,
)
from mami.answers.standardise import with_value
from mami.answers.tied_columns import tied_column_notes
from mami.answers.values import is_categorical, model_column, observed_values, values_to_set
from mami.arrays import Floats
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.families.cox.life_table import life_table, weight_at_risk
from mami.families.cox.risk_sets import CAUSE, EVENT, START, TIME
from mami.families.prediction import Prediction
from mami.inference.pooling import Pooled, mean_of_known, pool
from mami.inputs.table import Table, to_table
from mami.methods.method import Coefficients
from mami.numerics.threads import one_blas_thread
from mami.results.fitted import FittedAnalysis

MOST_CURVES = 12
EVERYONE = "All"
_ASKED = "kind='survival'"
_MOST_STEPS = 1000
_MOST_STANDARDISED_STEPS = 200
_MOST_CELLS = 5000  # times times strata that are standardised at once


@dataclass(frozen=True, eq=False)
class GroupCurves:
    """Each level's standardised and unadjusted curve, as steps that hold from each `time` on.

    Attributes
    ----------
    column
        Whose levels these are; None for one curve of everyone.
    standardised
        `level`, `time`, `Estimate`, `Lower CI` and `Upper CI`.
    unadjusted
        `level`, `time` and `Estimate`: the imputations' mean Kaplan-Meier or Aalen-Johansen curve.
    members
        For each level, its rows in each imputation.
    """

    column: str | None
    standardised: pd.DataFrame
    unadjusted: pd.DataFrame
    members: dict[str, list[Design]]
    is_incidence: bool
    notes: list[str]

    def at_risk(self, times: Sequence[float]) -> pd.DataFrame:
        """How many of each level are at risk at these rising times, as a mean over the imputations."""
        counts = [np.mean([_at_risk(one, times) for one in designs], axis=0) for designs in self.members.values()]
        return pd.DataFrame(counts, index=list(self.members), columns=list(times))


def _at_risk(design: Design, times: Sequence[float]) -> Floats:
    """At the very outset, those who enter then count."""
    at = np.array(times, dtype=np.float64)
    if len(design.outcomes) > START and design.n:
        outset = design.outcomes[START].min()
        at[at == outset] = np.nextafter(outset, np.inf)
    return weight_at_risk(design.outcomes, np.ones(design.n), at)


def is_incidence(fitted: FittedAnalysis) -> bool:
    """Whether the curves rise, as cumulative incidences do."""
    return len(fitted.coding.layout.causes) > 1


def curves_of_rows(fitted: FittedAnalysis, name: str, newdata: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Each row's curve from its stratum's first entry to its last follow-up, with notes.

    The columns are `row` (a position), `time`, `Estimate`, `Lower CI` and `Upper CI`.
    """
    prediction = chosen_prediction(fitted, _ASKED)
    models = fitted_models(fitted, name, prediction)
    curves = []
    for position in range(len(newdata)):
        table = to_table(newdata.iloc[[position]])
        rows = CodedRows.of(fitted.coding, prediction, table)
        if np.isnan([*rows.x[0], *rows.offset, *(table[one].values[0] for one in fitted.coding.model.strata)]).any():
            raise MamiError(f"newdata has a missing value in row {position + 1}, so that row has no curve. Fill it in.")
        times = _curve_times(models, [rows.strata], _MOST_STEPS)
        risk = pooled_predictions(fitted, name, prediction, models, [rows] * len(models), times)
        curves.append(pd.DataFrame({"row": position, "time": times, **_curve_columns(fitted, risk)}))
    return pd.concat(curves, ignore_index=True), model_notes(models)


def curves_by_group(fitted: FittedAnalysis, name: str, by: object = None) -> GroupCurves:
    """Give everyone each level of `by` in turn, and average their risks as `effect()` does."""
    prediction = chosen_prediction(fitted, _ASKED)
    models = fitted_models(fitted, name, prediction)
    notes = model_notes(models)
    designs = fitted.designs()
    people = {EVERYONE: [sample.people for sample in fitted.samples]}
    members = {EVERYONE: designs}
    column = None
    if by is not None:
        column = model_column(fitted.coding.model, by, "by")
        notes += tied_column_notes(fitted.coding.model, fitted.tables, column)
        people = {}
        members = {}
        for label, value in values_to_set(fitted, column, _levels(fitted, column)).items():
            people[label] = [with_value(sample.people, column, value) for sample in fitted.samples]
            own = [sample.counted[column].values == value.values[0] for sample in fitted.samples]
            members[label] = [design.take(rows) for design, rows in zip(designs, own, strict=True)]
    with one_blas_thread():
        standardised = {label: _standardised(fitted, name, prediction, models, one) for label, one in people.items()}
    return GroupCurves(
        column=column,
        standardised=_stacked(standardised),
        unadjusted=_stacked({label: _unadjusted(fitted, own) for label, own in members.items()}),
        members=members,
        is_incidence=is_incidence(fitted),
        notes=notes,
    )


def _levels(fitted: FittedAnalysis, column: str) -> list[float] | None:
    """A number's distinct values; None for a factor's levels in the model's order."""
    distinct = np.unique(observed_values(fitted, column))
    if not 2 <= len(distinct) <= MOST_CURVES:
        example = value_label(fitted.tables[0][column], distinct[0])
        raise MamiError(
            f"by={column!r} needs 2 to {MOST_CURVES} values, one for each curve, but has {len(distinct):,}, such as "
            f"{example}. For curves at chosen values, pass newdata= with a row for each."
        )
    return None if is_categorical(fitted, column) else distinct.tolist()


def _stacked(curves: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(curves, names=["level"]).reset_index("level").reset_index(drop=True)


def _standardised(
    fitted: FittedAnalysis, name: str, prediction: Prediction, models: Sequence[FittedModel], people: Sequence[Table]
) -> pd.DataFrame:
    coded = [CodedRows.of(fitted.coding, prediction, table) for table in people]
    times = _curve_times(models, [one.strata for one in coded], _MOST_STANDARDISED_STEPS)
    blocks = np.array_split(times, min(len(times) * len(models[0].strata) // _MOST_CELLS + 1, len(times)))
    parts = []
    for model, rows, sample in zip(models, coded, fitted.samples, strict=True):
        covariance = model.coefficients.covariance
        shares = sample.weights / sample.weights.sum()
        means = [
            model.predictor.average(model.rows(rows), shares, block, covariance is not None, prediction.scale)
            for block in blocks
        ]
        variance = None if covariance is None else np.concatenate([one.variance(covariance) for one in means])
        parts.append(Coefficients(np.concatenate([one.value for one in means]), variance, df=model.coefficients.df))
    risk = pool(parts, fitted.estimators[name].rules).with_limits_on(prediction.limits or prediction.scale)
    return pd.DataFrame({"time": times, **_curve_columns(fitted, risk)})


def _unadjusted(fitted: FittedAnalysis, designs: Sequence[Design]) -> pd.DataFrame:
    designs = [design for design in designs if design.n]
    outcomes = np.hstack([design.outcomes for design in designs])
    entry = outcomes[START].min() if len(outcomes) > START else 0.0
    times = _thinned(outcomes[TIME, outcomes[EVENT] == CAUSE], entry, outcomes[TIME].max(), _MOST_STEPS)
    tables = [life_table(design.outcomes, design.weights) for design in designs]
    risk = mean_of_known(np.array([one.incidence()[np.searchsorted(one.times, times, "right")] for one in tables]))
    return pd.DataFrame({"time": times, "Estimate": risk if is_incidence(fitted) else 1 - risk})


def _curve_columns(fitted: FittedAnalysis, risk: Pooled) -> dict[str, Floats]:
    if is_incidence(fitted):
        return {"Estimate": risk.estimate, "Lower CI": risk.lower, "Upper CI": risk.upper}
    return {"Estimate": 1 - risk.estimate, "Lower CI": 1 - risk.upper, "Upper CI": 1 - risk.lower}


def _curve_times(models: Sequence[FittedModel], strata: Sequence[Strata | None], most: int) -> Floats:
    """From the first entry, for as long as each of these strata is followed."""
    check_follow_up(models, strata, -np.inf, "time")
    names = {name for one in strata if one is not None for name in one.names}
    steps = [np.concatenate([model.steps(name) for model in models]) for name in names]
    first = min(one.min() for one in steps)
    return _thinned(np.concatenate(steps), first, min(one.max() for one in steps), most)


def _thinned(steps: Floats, first: float, last: float, most: int) -> Floats:
    """Where the steps are too many to draw, some are spread evenly among them, and some evenly in time."""
    steps = np.unique(steps[steps <= last])
    if len(steps) > most:
        even = np.searchsorted(steps, np.linspace(steps[0], steps[-1], most // 2))
        steps = np.append(steps[even], np.quantile(steps, np.linspace(0, 1, most // 2), method="nearest"))
    return np.union1d(steps, [first, last])
