"""A result's model in each imputation, ready to predict whatever its family predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mami.arrays import Floats, Ints
from mami.checks import choice
from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.design.sample import Sample
from mami.design.terms import FullModel
from mami.errors import MamiError, listing
from mami.families.prediction import UNKNOWN_STRATUM, Prediction, Predictor, Rows
from mami.families.registry import prediction_named, predictions_of
from mami.inputs.table import Column, Table, level_label, row_count
from mami.methods.method import Coefficients
from mami.results import frames
from mami.results.fitted import FittedAnalysis, remembered

_MISSING_STRATUM = "?"


@dataclass(frozen=True, eq=False)
class Strata:
    """Each row's stratum, as a position among their `names`, such as "sex = 1, site = A"; "" without strata."""

    names: list[str]
    positions: Ints

    @classmethod
    def of(cls, model: FullModel, table: Table) -> "Strata":
        absent = [name for name in model.strata if name not in table]
        if absent:
            raise MamiError(f"newdata lack the column {listing(absent)}, which names each row's stratum. Add it.")
        if not model.strata:
            return cls([""], np.zeros(row_count(table), dtype=np.int64))
        values = np.nan_to_num([table[name].values for name in model.strata], nan=np.inf)
        distinct, positions = np.unique(values, axis=1, return_inverse=True)
        return cls([_stratum_name(model, table, one) for one in distinct.T], positions.ravel())

    def coded(self, codes: dict[str, int]) -> Ints:
        return np.array([codes.get(name, UNKNOWN_STRATUM) for name in self.names], dtype=np.int64)[self.positions]


def _stratum_name(model: FullModel, table: Table, values: Floats) -> str:
    if not np.isfinite(values).all():
        return _MISSING_STRATUM
    pairs = zip(model.strata, values, strict=True)
    return ", ".join(f"{name} = {value_label(table[name], value)}" for name, value in pairs)


def value_label(column: Column, value: float) -> str:
    """One of a column's values as its user knows it."""
    if column.levels:
        return level_label(column.levels[int(value)])
    if column.kind == "logical":
        return level_label(bool(value))
    return level_label(float(value))


def stratum_codes(design: Design, sample: Sample) -> dict[str, int]:
    """The code that each stratum has in the design of this sample, by its name."""
    if design.strata is None:
        return {"": 0}
    strata = Strata.of(design.layout.model, sample.counted)
    first_rows = np.unique(strata.positions, return_index=True)[1]
    return dict(zip(strata.names, design.strata[first_rows].tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class CodedRows:
    """Rows in the model's columns: `x` is (rows, columns). `strata` is None where they play no part."""

    x: Floats
    offset: Floats
    strata: Strata | None = None

    @classmethod
    def of(cls, coding: Coding, prediction: Prediction, table: Table) -> "CodedRows":
        """A row with a missing value holds NaN."""
        offset = coding.offset(table, incomplete=True)
        if prediction.by_time:
            return cls(coding.matrix_with_missing(table).T, offset, Strata.of(coding.model, table))
        return cls(coding.matrix(table, incomplete=True).T, offset)

    def relative_to(self, reference: "CodedRows") -> "CodedRows":
        return CodedRows(self.x - reference.x, self.offset - reference.offset)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """One data set's predictor, the `coefficients` that it was made from, and the codes of its strata by name."""

    predictor: Predictor
    coefficients: Coefficients
    strata: dict[str, int]

    @classmethod
    def of(cls, prediction: Prediction, design: Design, sample: Sample, part: Coefficients) -> "FittedModel":
        if not prediction.by_time:
            return cls(prediction.predictor(design, part.estimate), part, {})
        part = with_competing_causes(part)
        return cls(prediction.predictor(design, part.estimate), part, stratum_codes(design, sample))

    def rows(self, coded: CodedRows) -> Rows:
        if coded.strata is None:
            return Rows(coded.x, coded.offset, np.zeros(len(coded.x), dtype=np.int64))
        return Rows(coded.x, coded.offset, coded.strata.coded(self.strata))

    def steps(self, stratum: str) -> Floats:
        """The stratum's first entry, the times of its events, and its last follow-up; none if these data lack it."""
        if stratum not in self.strata:
            return np.zeros(0)
        return self.predictor.steps(self.strata[stratum])


def with_competing_causes(part: Coefficients) -> Coefficients:
    """The coefficients of all causes. Their likelihoods factorise, so the covariance is block diagonal."""
    if not part.competing:
        return part
    parts = [part, *part.competing]
    covariance = None
    if all(one.covariance is not None for one in parts):
        covariance = block_diag(*(one.covariance for one in parts))
    return replace(part, estimate=np.concatenate([one.estimate for one in parts]), covariance=covariance)


def fitted_models(fitted: FittedAnalysis, name: str, prediction: Prediction) -> list[FittedModel]:
    """Each imputation's, for the estimator of this name."""
    parts = fitted.estimators[name].parts
    if prediction.by_time:
        parts = [with_competing_causes(part) for part in parts]
    each = zip(predictors(fitted, name, prediction.name), parts, strict=True)
    return [FittedModel(predictor, part, strata) for (predictor, strata), part in each]


@remembered("predictors")
def predictors(fitted: FittedAnalysis, name: str, prediction_name: str) -> list[tuple[Predictor, dict[str, int]]]:
    """Each imputation's, with the codes of its strata."""
    prediction = prediction_named(fitted.family, prediction_name)
    each = zip(fitted.designs(), fitted.samples, fitted.estimators[name].parts, strict=True)
    return [(model.predictor, model.strata) for model in (FittedModel.of(prediction, *one) for one in each)]


def model_notes(models: Sequence[FittedModel]) -> list[str]:
    return list(dict.fromkeys(note for model in models for note in model.predictor.notes()))


def chosen_prediction(
    fitted: FittedAnalysis, timed_by: str | None = None, *, relative: bool | None = None, scale: object = None
) -> Prediction:
    """The first of the family's predictions that suits a call, or a refusal.

    `timed_by` names the argument that gave a time, if any did. `relative` demands or excludes a ratio against a
    reference row, and `scale` names the prediction.
    """
    model = f"model={fitted.setup.model!r}"
    suited = [one for one in predictions_of(fitted.family) if relative in (None, one.relative)]
    if not suited and relative:
        raise MamiError(f"reference sets the origin of a relative hazard, but {model} predicts means. Remove it.")
    if not suited:
        raise MamiError(f"{model} has no prediction on the outcome's scale. Use contrast().")
    if scale is not None:
        choice("scale", scale, [one.name for one in suited])
        suited = [one for one in suited if one.name == scale]
    chosen = next((one for one in suited if one.by_time == (timed_by is not None)), suited[0])
    chosen.check(fitted.coding.layout.specification)
    if chosen.by_time and timed_by is None:
        raise MamiError(f"{model} predicts the {words_of(fitted, chosen, 't')}. Pass time=, in the outcome's units.")
    if timed_by is not None and not chosen.by_time:
        raise MamiError(f"{timed_by} asks for a Cox model's risk, but this is {model}. Remove it.")
    return chosen


def words_of(fitted: FittedAnalysis, prediction: Prediction, time: float | str | None = None) -> str:
    """What is predicted, such as "risk by time 365"."""
    words = prediction.words or fitted.words.prediction
    if callable(words):
        words = words(fitted.coding.layout.specification)
    return words.format(time=f"{time:g}" if isinstance(time, float | int) else time)


def responses_of(fitted: FittedAnalysis, prediction: Prediction) -> pd.Index | None:
    """The labels of a row's responses, with what they are as the name; None if it has one, or one a time."""
    if prediction.by_level:
        return pd.Index(fitted.coding.outcome_levels, name="level")
    own = prediction.responses(fitted.coding.layout.specification)
    if own is not None:
        return pd.Index(own[1], name=own[0])
    return frames.equations(fitted)


def check_follow_up(models: Sequence[FittedModel], strata: Sequence[Strata | None], time: float, argument: str) -> None:
    """Refuse strata that were not fitted, and a time that nobody in one of them was followed to."""
    wanted = {name for one in strata if one is not None for name in one.names}
    for name in sorted(wanted - {_MISSING_STRATUM}):
        steps = np.concatenate([model.steps(name)[-1:] for model in models])
        if not len(steps):
            raise MamiError(
                f"The fitted data have no stratum {name!r}, only {listing(models[0].strata)}. "
                "Recode or remove those rows."
            )
        if time > steps.max():
            where = f" in the stratum {name}" if name else ""
            raise MamiError(
                f"{argument}={time:g} is past the last follow-up{where}, which is at {steps.max():g}. The data say "
                "nothing about the risk beyond it. Give an earlier time, in the units of the outcome."
            )
