"""The prediction model written out: all that a reader needs to compute what `predict()` gives."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from mami.answers.prediction import checked_times, pooled_estimates
from mami.answers.predictor import (
    CodedRows,
    FittedModel,
    Strata,
    chosen_prediction,
    fitted_models,
    model_notes,
    responses_of,
    value_label,
    words_of,
)
from mami.arrays import Floats
from mami.design.coding import Coding
from mami.design.elementary import ElementaryTerms, bracketed, joined
from mami.design.expression import Constant, Expression, Name, deparse, parse
from mami.design.terms import line_of, unwrapped
from mami.design.transform import Evaluator
from mami.design.transform.factors import labels_of_rows
from mami.errors import MamiError
from mami.families.prediction import NO_TIMES, Prediction, Rows
from mami.inputs.table import Column, Table, row_count, take_rows
from mami.results.fitted import FittedAnalysis

_MOST_ROWS = 2000  # terms and strata
_CHECKED_ROWS = 500
_AGREEMENT = 1e-6
_NEGLIGIBLE = 1e-12  # what is left where the weights of a spline's powers cancel


@dataclass(frozen=True, eq=False)
class WeightedSums:
    """Quantities of these `names`, each a sum of the `terms` times its column of `weights`, (terms, names)."""

    names: list[str]
    terms: list[Expression]
    weights: Floats

    def values(self, table: Table) -> Floats:
        """(terms, rows)."""
        evaluator = Evaluator(table, {}, lenient=True)
        return np.array([evaluator.numbers(term) for term in self.terms]).reshape(-1, row_count(table))

    def sums(self, table: Table) -> Table:
        return dict(zip(self.names, map(Column, self.weights.T @ self.values(table)), strict=True))


@dataclass(frozen=True, eq=False)
class PredictionEquation:
    """
    Attributes
    ----------
    inputs
        By column: the levels that it takes, or else its least and largest analysed value.
    links, baseline
        The linear predictors; and for each time, the cumulative hazard at a linear predictor of 0, by stratum.
    responses
        By their words, what is predicted, in terms of the names of those sums.
    conditions
        Each is 1 for a patient whom the model can predict for.
    example
        One row, of medians and commonest levels.
    """

    inputs: dict[str, list[str] | tuple[float, float]]
    links: WeightedSums
    baseline: WeightedSums
    responses: dict[str, Expression]
    conditions: list[Expression]
    knots: dict[str, list[float]]
    references: dict[str, str]
    example: Table
    notes: list[str]

    def predictions(self, table: Table) -> Floats:
        """(responses, rows), from nothing but what is written."""
        evaluator = Evaluator(self.links.sums(table) | self.baseline.sums(table), {})
        return np.array([evaluator.numbers(response) for response in self.responses.values()])


def prediction_equation(fitted: FittedAnalysis, name: str, times: object) -> PredictionEquation:
    """The equation of the estimator of this name. It is held against `predict()` before it is returned."""
    prediction = chosen_prediction(fitted, None if times is None else "times")
    models = fitted_models(fitted, name, prediction)
    coding = fitted.coding
    table = fitted.sample.counted
    elementary = ElementaryTerms(coding, table)
    checked = NO_TIMES
    if times is not None:
        checked = np.unique(checked_times(models, [CodedRows.of(coding, prediction, fitted.sample.people)], times))
        linear = chosen_prediction(fitted, relative=True)
        links = _links(fitted, elementary, fitted_models(fitted, name, linear), centred=True)
        baseline = _baseline(fitted, elementary, prediction, models, checked)
        written = [f"1 - exp(-{hazard} * exp({links.names[0]}))" for hazard in baseline.names]
        labels = [words_of(fitted, prediction, float(time)) for time in checked]
    else:
        links = _links(fitted, elementary, models, centred=False)
        baseline = WeightedSums([], [], np.zeros((0, 0)))
        written = [prediction.scale.written.format(link) for link in links.names]
        if prediction.written is not None:
            written = prediction.written(links.names)
        labels = _response_labels(fitted, prediction)
    if len(links.terms) + len(baseline.terms) > _MOST_ROWS:
        raise MamiError(
            f"The equation has more than the limit of {_MOST_ROWS:,} terms and strata. Share save() instead."
        )

    names = list(dict.fromkeys([*coding.model.predictors, *(coding.model.strata if times is not None else ())]))
    inputs = {name: _as_input(fitted, name, table) for name in names}
    conditions = [
        joined("+", [elementary.has_level(variable, level) for level in coding.levels[deparse(variable)]])
        for variable in coding.model.variables
        if deparse(variable) in coding.levels
    ]
    splines = [variable for variable in coding.model.variables if line_of(variable) is not None]
    equation = PredictionEquation(
        inputs={name: _allowed(fitted, name, column) for name, column in inputs.items()},
        links=links,
        baseline=baseline,
        responses={label: parse(text, "equation") for label, text in zip(labels, written, strict=True)},
        conditions=conditions,
        knots={deparse(spline, quoted=False): elementary.knots(spline) for spline in splines},
        references=_reference_levels(coding),
        example={name: _typical(fitted, name, column) for name, column in inputs.items()} or {"": Column(np.zeros(1))},
        notes=model_notes(models),
    )
    _check_against_predict(fitted, equation, prediction, models, checked)
    return equation


def _links(
    fitted: FittedAnalysis, elementary: ElementaryTerms, models: list[FittedModel], centred: bool
) -> WeightedSums:
    """Links are linear in a row, so the rows of zeros and of one 1 give their weights. `centred` is at the mean row."""
    columns = elementary.columns()
    columns.append({(bracketed(elementary.number(offset)),): 1.0 for offset in fitted.coding.model.offsets})
    probes = np.vstack([np.eye(len(columns)), np.zeros(len(columns))])
    rows = Rows(probes[:, :-1], probes[:, -1], np.zeros(len(probes), dtype=np.int64))
    found = [model.predictor.predict(rows, NO_TIMES, False) for model in models]
    values = np.mean([one.value if one.links is None else one.links for one in found], axis=0).T
    slopes = values[:-1] - values[-1]
    weights: dict[tuple[Expression, ...], Floats] = defaultdict(lambda: np.zeros(values.shape[1]))
    sizes: dict[tuple[Expression, ...], Floats] = defaultdict(lambda: np.zeros(values.shape[1]))
    weights[()] += values[-1]
    if centred:
        weights[()] -= fitted.mean_row @ slopes
    for column, slope in zip(columns, slopes, strict=True):
        for product, weight in column.items():
            weights[product] += weight * slope
            sizes[product] += np.abs(weight * slope)
    kept = [
        product for product in weights if not product or (np.abs(weights[product]) > _NEGLIGIBLE * sizes[product]).any()
    ]
    return WeightedSums(
        names=_numbered("lp", values.shape[1]),
        terms=[joined("*", product or [Constant(1.0)]) for product in kept],
        weights=np.array([weights[product] for product in kept]),
    )


def _baseline(
    fitted: FittedAnalysis,
    elementary: ElementaryTerms,
    prediction: Prediction,
    models: list[FittedModel],
    times: Floats,
) -> WeightedSums:
    """The pooled cumulative hazard of the mean row, in each stratum."""
    model = fitted.coding.model
    table = fitted.sample.counted
    strata = Strata.of(model, table)
    tests = []
    for row in np.unique(strata.positions, return_index=True)[1]:
        own = [
            elementary.has_level(Name(name), value_label(table[name], table[name].values[row])) for name in model.strata
        ]
        tests.append(joined("*", own or [Constant(1.0)]))
    mean_rows = np.tile(fitted.mean_row, (len(tests), 1))
    rows = CodedRows(mean_rows[:, :-1], mean_rows[:, -1], replace(strata, positions=np.arange(len(tests))))
    hazards = -np.log1p(-pooled_estimates(prediction, models, rows, times))
    return WeightedSums(_numbered("H", len(times)), tests, hazards.T)


def _reference_levels(coding: Coding) -> dict[str, str]:
    references = {}
    for term, firsts in zip(coding.model.terms, coding.first_levels, strict=True):
        for variable, first in zip(term.variables, firsts, strict=True):
            if first == 1 and deparse(variable) in coding.levels:
                references[deparse(unwrapped(variable), quoted=False)] = coding.endings(variable)[0]
    return references


def _numbered(stem: str, count: int) -> list[str]:
    if count == 1:
        return [stem]
    return [f"{stem}{number}" for number in range(1, count + 1)]


def _response_labels(fitted: FittedAnalysis, prediction: Prediction) -> list[str]:
    words = words_of(fitted, prediction)
    responses = responses_of(fitted, prediction)
    if responses is None:
        return [words]
    return [f"{words}: {label}" for label in responses]


def _as_input(fitted: FittedAnalysis, name: str, table: Table) -> Column:
    if name in fitted.coding.model.dates:
        return Column(Evaluator(table, {}).numbers(Name(name)))
    return table[name]


def _is_coded(fitted: FittedAnalysis, name: str, column: Column) -> bool:
    is_binary = bool(np.isin(column.values, (0, 1)).all())
    return bool(column.levels) or name in fitted.coding.model.coded_columns or is_binary


def _allowed(fitted: FittedAnalysis, name: str, column: Column) -> list[str] | tuple[float, float]:
    if column.levels:
        return labels_of_rows(column, np.isfinite(column.values))
    if _is_coded(fitted, name, column):
        return [f"{value:.15g}" for value in np.unique(column.values)]
    return float(column.values.min()), float(column.values.max())


def _typical(fitted: FittedAnalysis, name: str, column: Column) -> Column:
    """No patient's own row: the median to four digits, or the commonest level."""
    if _is_coded(fitted, name, column):
        values, counts = np.unique(column.values, return_counts=True)
        return replace(column, values=values[[counts.argmax()]])
    median = np.median(column.values)
    return Column(np.array([round(median) if abs(median) >= 1000 else float(f"{median:.4g}")], dtype=np.float64))


def _check_against_predict(
    fitted: FittedAnalysis,
    equation: PredictionEquation,
    prediction: Prediction,
    models: list[FittedModel],
    times: Floats,
) -> None:
    table = fitted.sample.counted
    table = take_rows(table, np.unique(np.linspace(0, row_count(table) - 1, _CHECKED_ROWS).astype(np.int64)))
    right = pooled_estimates(prediction, models, CodedRows.of(fitted.coding, prediction, table), times)
    scale = np.nanmax(np.abs(right))
    if not np.allclose(equation.predictions(table), right, rtol=_AGREEMENT, atol=_AGREEMENT * min(scale, 1.0)):
        raise MamiError(
            "No single equation gives this model's predictions, as they add up several hazards (of competing causes, "
            "or of periods) or an imputation lacks a level. For competing risks model='finegray' has one; without "
            "times= you get the relative hazards; and save(path, data=False) shares any model without patients' rows."
        )
