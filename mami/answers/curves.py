"""The fitted curve of one numeric column, whatever lines, polynomials and splines it enters by."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mami.answers.prediction import pooled_predictions
from mami.answers.predictor import CodedRows, fitted_models, responses_of, value_label
from mami.answers.tied_columns import tied_column_notes
from mami.answers.values import is_categorical, observed_values
from mami.arrays import Floats
from mami.design.terms import find_term
from mami.errors import MamiError, listing, warn
from mami.families.links import exponential
from mami.families.prediction import LINEAR
from mami.families.registry import prediction_named
from mami.inputs.table import Table
from mami.results import frames
from mami.results.fitted import FittedAnalysis

_POINTS = 200


@dataclass(frozen=True, eq=False)
class Curve:
    """A column's fitted curve, with its band.

    Attributes
    ----------
    table
        `predict`'s columns, with the column's values as the index.
    reference
        The value against which the curve is a ratio. None where it is the fitted mean.
    held
        The other columns that the curve depends on, with the values at which they are held.
    observed
        The column's values in the first imputation, for a rug.
    """

    column: str
    table: pd.DataFrame
    reference: float | None
    held: dict[str, str]
    observed: Floats


def curve_of(fitted: FittedAnalysis, name: str, term: object) -> Curve:
    """Ratios against the median where the family has ratios, and otherwise means. `name` is the estimator's."""
    model = fitted.coding.model
    column = _numeric_column(fitted, term)
    for note in tied_column_notes(model, fitted.tables, column):
        warn(note)
    observed = observed_values(fitted, column)
    typical = {other: _typical(fitted, other) for other in model.predictors}
    grid = np.union1d(np.linspace(observed.min(), observed.max(), _POINTS), [typical[column]])
    linear = prediction_named(fitted.family, LINEAR.name)
    rows = CodedRows.of(fitted.coding, linear, _rows(fitted, {**typical, column: grid}, len(grid)))
    reference = None
    others = model.predictors
    if model.family_record.words.ratio is not None:
        reference = typical[column]
        rows = rows.relative_to(CodedRows.of(fitted.coding, linear, _rows(fitted, typical, 1)))
        others = [other for one in model.terms if column in one.columns for other in one.columns]

    pooled = pooled_predictions(
        fitted, name, linear, fitted_models(fitted, name, linear), [rows] * len(fitted.estimates)
    )
    if reference is not None:
        pooled = pooled.through(exponential)
    first = fitted.tables[0]
    return Curve(
        column=column,
        table=frames.pooled_table(pooled, frames.under(responses_of(fitted, linear), pd.Index(grid, name=column))),
        reference=reference,
        held={other: value_label(first[other], typical[other]) for other in others if other != column},
        observed=first[column].values,
    )


def _numeric_column(fitted: FittedAnalysis, term: object) -> str:
    model = fitted.coding.model
    numeric = [name for name in model.predictors if not is_categorical(fitted, name)]
    if term is None:
        raise MamiError(f"kind='effect' needs term=, a numeric covariate. The model has {listing(numeric) or 'none'}.")
    if isinstance(term, str) and term in model.predictors:
        columns = [term]
    else:
        columns = model.terms[find_term(term, model.terms, fitted.coding.layout.term_labels, "term")].columns
    if len(columns) > 1:
        raise MamiError(f"term={term!r} uses the columns {listing(columns)}, and a curve has one. Name one of them.")
    if columns[0] not in numeric:
        raise MamiError(f"term={term!r} is a factor, which has no curve. Use effect({columns[0]!r}), or the forest.")
    return columns[0]


def _typical(fitted: FittedAnalysis, name: str) -> float:
    """A factor's commonest level, or a median that occurs in the data."""
    observed = observed_values(fitted, name)
    if is_categorical(fitted, name):
        values, counts = np.unique(observed, return_counts=True)
        return float(values[counts.argmax()])
    return float(np.quantile(observed, 0.5, method="lower"))


def _rows(fitted: FittedAnalysis, values: Mapping[str, float | Floats], count: int) -> Table:
    first = fitted.tables[0]
    return {name: replace(first[name], values=np.full(count, value)) for name, value in values.items()}
