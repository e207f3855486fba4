"""Predictions for single rows: each is pooled like one more coefficient on its family's scale, and then transformed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from mami.answers.predictor import (
    CodedRows,
    FittedModel,
    check_follow_up,
    chosen_prediction,
    fitted_models,
    model_notes,
    responses_of,
)
from mami.arrays import Flags, Floats
from mami.checks import as_list, choice, number
from mami.errors import MamiError, counted
from mami.families.links import LOG
from mami.families.prediction import NO_TIMES, Prediction
from mami.inference.partly_estimable import is_outside
from mami.inference.pooling import Pooled, mean_of_known, pool_values
from mami.inputs.sources import one_frame
from mami.inputs.table import row_count, to_table
from mami.methods.method import Coefficients, imputation_streams
from mami.results import frames
from mami.results.fitted import AVERAGING, FittedAnalysis

ReferenceRow: TypeAlias = Literal["mean"] | pd.DataFrame | pd.Series | Mapping[str, object]
_MOST_RISKS = 20_000_000  # rows times times times imputations


@dataclass(frozen=True, eq=False)
class Predictions:
    """A `table` in `predict()`'s columns, whose errors are on the scale of the `prediction`, with notes."""

    table: pd.DataFrame
    prediction: Prediction
    notes: list[str]

    def estimates(self) -> pd.DataFrame | pd.Series:
        """Without errors. The levels of an outcome get a column each."""
        estimates = self.table["Estimate"]
        if not self.prediction.by_level:
            return estimates
        levels = list(estimates.index.unique(-1))
        index = estimates.index.get_level_values(0)[:: max(len(levels), 1)]
        return pd.DataFrame(estimates.to_numpy().reshape(len(index), len(levels)), index, levels, copy=True)


def predict(
    fitted: FittedAnalysis,
    name: str,
    newdata: pd.DataFrame | None,
    errors: bool = True,
    times: object = None,
    reference: ReferenceRow | None = None,
) -> Predictions:
    """Predict for new rows, or for each imputation's own, from the estimator of this name."""
    if times is not None and reference is not None:
        raise MamiError("times gives an absolute risk, and reference a relative hazard. Remove one of them.")
    timed_by = None if times is None else "times"
    prediction = chosen_prediction(fitted, timed_by, relative=None if reference is None else True)
    models = fitted_models(fitted, name, prediction)
    if newdata is None:
        fitted.with_data("predict() without newdata")
        tables, index = fitted.predicted_rows or (fitted.tables, fitted.row_labels)
        rows = [CodedRows.of(fitted.coding, prediction, table) for table in tables]
    else:
        index = newdata.index
        rows = [CodedRows.of(fitted.coding, prediction, to_table(newdata))] * len(models)
    if reference is not None:
        origin = _reference_row(fitted, prediction, reference)
        rows = [one.relative_to(origin) for one in rows]

    responses = responses_of(fitted, prediction)
    checked = NO_TIMES
    if times is not None:
        checked = checked_times(models, rows, times)
        responses = pd.Index(checked, name="time") if isinstance(times, Iterable) else None
    pooled = pooled_predictions(fitted, name, prediction, models, rows, checked, errors)
    notes = model_notes(models) + _overflow_notes(fitted, name, prediction, pooled, reference is not None)
    table = frames.pooled_table(pooled, frames.under(responses, index))
    if responses is not None and (prediction.by_level or prediction.by_time):  # each row's, side by side
        table = table.iloc[np.arange(len(table)).reshape(len(responses), -1).T.ravel()].swaplevel()
    table.attrs["error_scale"] = prediction.scale.name
    return Predictions(table, prediction, notes)


def pooled_predictions(
    fitted: FittedAnalysis,
    name: str,
    prediction: Prediction,
    models: Sequence[FittedModel],
    rows: Sequence[CodedRows],
    times: Floats = NO_TIMES,
    errors: bool = True,
) -> Pooled:
    """Pool each imputation's predictions for its rows by Rubin's rules, one response after another.

    Estimates and limits are on the outcome's scale. Standard errors, by the delta method, stay on the prediction's.
    """
    estimator = fitted.estimators[name]
    scale = prediction.scale
    values, variances, links = _each_imputation(models, rows, times, errors)
    if errors and _takes_buckland_variance(fitted, name, prediction):
        variances = _buckland_variances(fitted, models, rows)
    lost = _lost_rows(fitted, estimator.parts, rows, not prediction.relative)[:, None]
    estimate = _estimate(prediction, np.where(lost, np.nan, values), np.where(lost, np.nan, links)).ravel()
    own_df = [part.df for part in estimator.parts]
    certain = np.isinf(values)
    linked = pool_values(values, variances, ~(lost | certain), estimator.rules, own_df)
    if prediction.of_mean_links is None:
        return replace(linked.through(scale.inverse), estimate=estimate)
    # The limits lie around that estimate, and their width is that of the pooled logits.
    around = scale.function(estimate) - linked.estimate
    found = replace(linked.through(lambda link: scale.inverse(link + around)), estimate=estimate)
    if not certain.any():
        return found
    # A probability of 0, as of a level that an imputation lacks, has no logit: it is pooled as it is.
    plain = pool_values(scale.inverse(values), variances * scale.slope(values) ** 2, ~lost, estimator.rules, own_df)
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = replace(plain.with_limits_on(scale), error=plain.error / scale.slope(scale.function(plain.estimate)))
    return Pooled(*np.where(certain.any(axis=0).ravel(), astuple(plain), astuple(found)))


def _lost_rows(
    fitted: FittedAnalysis, parts: Sequence[Coefficients], rows: Sequence[CodedRows], beside_baseline: bool
) -> Flags:
    """(imputations, rows): those that an imputation cannot predict and another can, as when only some drew a level."""
    if all(part.inestimable is None for part in parts):
        return np.zeros((len(parts), len(rows[0].x)), dtype=bool)
    lost = np.array(
        [is_outside(space, one.x, beside_baseline) for space, one in zip(fitted.column_spaces, rows, strict=True)]
    )
    return lost & ~lost.all(axis=0)


def pooled_estimates(prediction: Prediction, models: Sequence[FittedModel], rows: CodedRows, times: Floats) -> Floats:
    """The estimates alone, (responses, rows), for rows that are the same in every imputation."""
    values, _, links = _each_imputation(models, [rows] * len(models), times, errors=False)
    return _estimate(prediction, values, links)


def _each_imputation(
    models: Sequence[FittedModel], rows: Sequence[CodedRows], times: Floats, errors: bool
) -> list[Floats]:
    """Values, variances and links, each as (imputations, responses, rows)."""
    found = []
    for model, coded in zip(models, rows, strict=True):
        own = model.rows(coded)
        covariance = model.coefficients.covariance if errors else None
        blocks = []
        for block in own.blocks():
            one = model.predictor.predict(own.take(block), times, covariance is not None)
            blocks.append((one.value, one.variance(covariance), one.value if one.links is None else one.links))
        found.append([np.concatenate(part, axis=1) for part in zip(*blocks, strict=True)])
    return [np.array(part) for part in zip(*found, strict=True)]


def _estimate(prediction: Prediction, values: Floats, links: Floats) -> Floats:
    """The inverse link of the imputations' mean. A risk is 0 only where it is so in all, as before the first event."""
    inverse = prediction.scale.inverse
    plain = mean_of_known(inverse(values))
    if prediction.of_mean_links is None:
        mean = mean_of_known(values)
        return np.where(np.isnan(mean), plain, inverse(mean))
    regular = (np.isfinite(links).all(axis=1) | np.isnan(values).all(axis=1)).all(axis=0)
    return np.where(regular, prediction.of_mean_links(mean_of_known(links)), plain)


def _takes_buckland_variance(fitted: FittedAnalysis, name: str, prediction: Prediction) -> bool:
    """Buckland's variance is that of a linear combination of the coefficients."""
    is_linear = not (prediction.by_level or prediction.by_time)
    return is_linear and name == AVERAGING and not fitted.settings.options.get("revised_var", True)


def _buckland_variances(fitted: FittedAnalysis, models: Sequence[FittedModel], rows: Sequence[CodedRows]) -> Floats:
    analysis = fitted.with_data("With revised_var=False, a prediction's confidence interval").analysis()
    streams = imputation_streams(analysis.stream(), len(rows))  # as in the estimate, so that a sampled search repeats
    variances = []
    for design, rng, model, coded in zip(fitted.designs(), streams, models, rows, strict=True):
        jacobian = model.predictor.predict(model.rows(coded), NO_TIMES, True).jacobian
        assert jacobian is not None
        variance = analysis.method.contrast_variance(design, rng, np.concatenate(jacobian))
        variances.append(np.full(jacobian[..., 0].size, np.nan) if variance is None else variance)
    return np.reshape(variances, (len(rows), -1, len(rows[0].x)))


def checked_times(models: Sequence[FittedModel], rows: Sequence[CodedRows], times: object) -> Floats:
    checked = np.array([number("times", time, 0, np.inf, "[)") for time in as_list(times)], dtype=np.float64)
    if not len(checked):
        raise MamiError("times is empty. Give one time or several, in the units of the outcome.")
    check_follow_up(models, [one.strata for one in rows], checked.max(), "times")
    if len(rows[0].x) * len(checked) * len(models) > _MOST_RISKS:
        raise MamiError(
            f"{len(rows[0].x):,} rows at {len(checked):,} times in {len(models):,} data sets are over the limit of "
            f"{_MOST_RISKS:,} risks. Ask for fewer at once."
        )
    return checked


def _reference_row(fitted: FittedAnalysis, prediction: Prediction, reference: ReferenceRow) -> CodedRows:
    if isinstance(reference, str):
        choice("reference", reference, ("mean",))
        return _mean_row(fitted)
    of_values = isinstance(reference, Mapping) and all(map(np.isscalar, reference.values()))
    if of_values or isinstance(reference, pd.Series):
        reference = pd.DataFrame([dict(reference)])
    table = to_table(one_frame(reference, "reference"))
    if row_count(table) != 1:
        raise MamiError(f"reference has {counted(row_count(table), 'row')}. Give one row of data, or 'mean'.")
    row = CodedRows.of(fitted.coding, prediction, table)
    if np.isnan(row.x).any() or np.isnan(row.offset).any():
        raise MamiError("reference has a missing value in a column of the model. Give a complete row, or 'mean'.")
    return row


def _mean_row(fitted: FittedAnalysis) -> CodedRows:
    return CodedRows(fitted.mean_row[None, :-1], fitted.mean_row[-1:])


def _overflow_notes(
    fitted: FittedAnalysis, name: str, prediction: Prediction, pooled: Pooled, centred: bool
) -> list[str]:
    """A hazard relative to covariates of 0 overflows or vanishes where 0 lies far outside the data, as for a year."""
    if prediction.scale is not LOG:
        return []
    lost = np.abs(LOG.function(pooled.estimate)) > frames.LARGEST_EXPONENT
    unbounded = (np.abs(LOG.function(np.array([pooled.lower, pooled.upper]))) > frames.LARGEST_EXPONENT).any(axis=0)
    if not (lost | unbounded).any():
        return []
    advice = "Check those rows for values far outside the data, and the notes for separation."
    if prediction.relative and not centred:
        advice = "They are relative to covariates of 0: pass reference='mean', or one row of data as reference."
        centre = np.nansum(np.append(fitted.estimators[name].pooled.estimate, 1.0) * fitted.mean_row)
        if lost.any() and abs(centre) > frames.LARGEST_EXPONENT / 2:
            raise MamiError(f"The relative hazards are near exp({centre:.0f}), which no number can hold. {advice}")
    what = "predictions" if lost.any() else "confidence intervals"
    return [f"The {what} of {counted(int((lost | unbounded).sum()), 'row')} overflow to 0 or infinity. {advice}"]
