"""A column's standardised effect on the outcome's scale: each value's mean, their differences and their ratios."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from mami.answers import risk
from mami.answers.hazard import analysed_rows, strata_of, value_label
from mami.answers.standardised import Standardisation, with_value
from mami.answers.tied_columns import tied_column_notes
from mami.arrays import Flags, Floats
from mami.bootstrap.draws import Draws
from mami.checks import as_list, number
from mami.design.expression import Name, deparse, names_in
from mami.design.terms import FullModel
from mami.errors import MamiError, listing, suggestion
from mami.families.family import Capability
from mami.inference.pooling import pool
from mami.inputs.table import Column, level_label, take_rows
from mami.results import frames
from mami.results.fitted import FittedAnalysis

_MOST_VALUES = 100
_QUARTILES = (0.25, 0.75)


@dataclass(frozen=True, eq=False)
class Effect:
    """`is_ratio` flags the rows of `table` that were pooled as logarithms, and `extrapolated` those beyond the data."""

    table: pd.DataFrame
    notes: list[str]
    standardisation: Standardisation
    is_ratio: Flags
    extrapolated: Flags

    def with_draws(self, draws: Draws, level: float) -> pd.DataFrame:
        lower, upper = (_unlogged(row, self.is_ratio) for row in draws.summary(level)[:2])
        return self.table.assign(**{"Boot Lower CI": lower, "Boot Upper CI": upper})


def effect_of(fitted: FittedAnalysis, name: str, column: object, values: object, time: object) -> Effect:
    """`name` is the estimator's. A ratio's standard error is that of its logarithm."""
    column = model_column(fitted.coding.model, column, "column")
    chosen = _values(fitted, column, values)
    standardisation = Standardisation(fitted.coding, column, tuple(chosen.values()), _time(fitted, time))
    notes = _range_notes(fitted, column, chosen) + _conditional_notes(fitted)
    notes += _scale_notes(fitted.coding.model)
    notes += tied_column_notes(fitted.coding.model, fitted.tables, column)
    if standardisation.time is not None:
        notes += _check_follow_up(fitted, name, standardisation, standardisation.time)

    estimator = fitted.estimators[name]
    means = [
        standardisation.means(design, table, part.estimate)
        for design, table, part in zip(fitted.designs(), fitted.tables, estimator.parts, strict=True)
    ]
    lost = np.array([one.extrapolated_rows for one in means])
    extrapolated = np.asarray(lost.all(axis=0))
    parts = [
        replace(one.with_contrasts(part.covariance), df=part.df, inestimable=flags & ~extrapolated)
        for one, part, flags in zip(means, estimator.parts, lost, strict=True)
    ]
    if extrapolated.any():
        notes.append(
            f"The data cannot tell what setting {column!r} does in some rows: it is tied to another column, or a "
            "combination of levels never occurs. The aliased coefficients count as 0, so the effect is arbitrary there."
        )
    pooled = pool(parts, estimator.rules)
    labels = _row_labels(column, list(chosen))
    is_ratio = np.zeros(len(labels), dtype=bool)
    is_ratio[len(chosen) + 1 :: 2] = True
    is_ratio = np.tile(is_ratio, len(means[0].value))
    if (pooled.estimate[is_ratio] == 0).all() and (pooled.error[is_ratio] == 0).all():
        notes.append(
            f"These values of {column!r} change no prediction, as when selection has left it out. That does not show "
            f"that it has no effect: fit the model with fixed={column!r}, or pass which='full'."
        )
    pooled = replace(
        pooled,
        estimate=_unlogged(pooled.estimate, is_ratio),
        lower=_unlogged(pooled.lower, is_ratio),
        upper=_unlogged(pooled.upper, is_ratio),
    )
    return Effect(
        table=frames.pooled_table(pooled, _index(fitted, labels)),
        notes=notes,
        standardisation=standardisation,
        is_ratio=is_ratio,
        extrapolated=extrapolated,
    )


def _unlogged(values: Floats, is_ratio: Flags) -> Floats:
    with np.errstate(over="ignore"):
        return np.where(is_ratio, np.exp(values), values)


def _row_labels(column: str, values: list[str]) -> list[str]:
    labels = [f"{column} = {value}" for value in values]
    if len(values) == 2:
        return [*labels, "difference", "ratio"]
    for value in values[1:]:
        labels += [f"difference: {value} vs {values[0]}", f"ratio: {value} vs {values[0]}"]
    return labels


def _index(fitted: FittedAnalysis, labels: list[str]) -> pd.Index:
    if fitted.coding.layout.family.constant == "thresholds":
        return pd.MultiIndex.from_product([fitted.coding.outcome_levels, labels], names=["level", None])
    return frames.by_outcome(fitted, pd.Index(labels))


def model_column(model: FullModel, column: object, argument: str) -> str:
    """A column that the predictions depend on. `factor(stage)` also finds `stage`."""
    names = list(dict.fromkeys([*model.predictors, *model.strata]))
    for name in names:
        if isinstance(column, str) and column in (name, f"factor({name})"):
            return name
    raise MamiError(f"{argument}: {column!r} is no covariate of the model. {suggestion(column, names)}")


def is_categorical(fitted: FittedAnalysis, name: str) -> bool:
    column = fitted.tables[0][name]
    return bool(column.levels) or column.kind == "logical" or name in fitted.coding.model.coded_columns


def observed_values(fitted: FittedAnalysis, name: str) -> Floats:
    """Of the analysed rows of all imputations."""
    model = fitted.coding.model
    return np.concatenate([table[name].values[analysed_rows(model, table)] for table in fitted.tables])


def _values(fitted: FittedAnalysis, name: str, values: object) -> dict[str, Column]:
    """The values to set, by label."""
    template = fitted.tables[0][name]
    observed = observed_values(fitted, name)
    if is_categorical(fitted, name):
        codes = _level_codes(fitted, name, np.unique(observed), values)
    elif values is None:
        codes = _usual_numbers(name, observed)
    else:
        codes = [number("values", _as_number(value), -np.inf, np.inf, "()") for value in as_list(values)]
    columns = [replace(template, values=np.array([code])) for code in codes]
    labels = _value_labels(fitted, name, codes)
    chosen = dict(zip(labels, columns, strict=True))
    if len(chosen) < max(2, len(codes)) or len(chosen) > _MOST_VALUES:
        raise MamiError(
            f"values must hold 2 to {_MOST_VALUES} different values of {name!r}, the one to compare with first, "
            f"but holds {listing(labels) or 'none'}."
        )
    for label, value in chosen.items():
        _check_can_be_set(fitted, name, label, value)
    return chosen


def _value_labels(fitted: FittedAnalysis, name: str, codes: list[float]) -> list[str]:
    """Fractions are cut short, where that keeps them apart."""
    exact = [value_label(fitted.tables[0][name], code) for code in codes]
    if is_categorical(fitted, name):
        return exact
    short = [label if code.is_integer() else f"{code:.6g}" for code, label in zip(codes, exact, strict=True)]
    if len(set(short)) < len(set(exact)):
        return exact
    return short


def _check_can_be_set(fitted: FittedAnalysis, name: str, label: str, value: Column) -> None:
    """A logarithm of it may not exist, or a level that `cut()` or `interaction()` makes of it."""
    first = fitted.tables[0]
    rows = take_rows(with_value(first, name, value), analysed_rows(fitted.coding.model, first))
    try:
        fitted.coding.matrix(rows)
        fitted.coding.offset(rows)
    except MamiError as error:
        cause = str(error).split(". ")[0]
        raise MamiError(f"values: {name} = {label} cannot be set, as {cause}. Choose another value.") from None


def _as_number(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return float(value)
    return value


def _level_codes(fitted: FittedAnalysis, name: str, seen: Floats, values: object) -> list[float]:
    template = fitted.tables[0][name]
    code_of = {value_label(template, code): float(code) for code in seen}
    if values is None:
        # The model's own order, where relevel() or factor(levels=) has changed the reference.
        for variable in fitted.coding.model.variables:
            order = fitted.coding.levels.get(deparse(variable), [])
            if names_in(variable) == [name] and set(order) == set(code_of):
                return [code_of[label] for label in order]
        return list(code_of.values())
    codes = []
    for value in as_list(values):
        if template.kind == "logical" and isinstance(value, Real) and value in (0, 1):
            value = bool(value)
        label = level_label(value)
        if label not in code_of:
            raise MamiError(f"values: {name!r} has no level {label!r}. Choose from {listing(code_of)}.")
        codes.append(code_of[label])
    return codes


def _usual_numbers(name: str, observed: Floats) -> list[float]:
    """Both values of a binary column, and otherwise the lower and the upper quartile."""
    distinct = np.unique(observed)
    if len(distinct) == 2:
        return distinct.tolist()
    lower, upper = np.quantile(observed, _QUARTILES)
    if lower == upper:
        raise MamiError(f"Both quartiles of {name!r} are {lower:g}. Pass the values to compare, as in values=(0, 1).")
    return [float(lower), float(upper)]


def _time(fitted: FittedAnalysis, time: object) -> float | None:
    if time is None:
        if fitted.coding.model.family_record.can(Capability.HAZARD):
            raise MamiError("A Cox model's effect is one on the risk by a time. Pass time=, in the outcome's units.")
        return None
    risk.check_has_risk(fitted, "time")
    return number("time", time, 0, np.inf, "()")


def _check_follow_up(fitted: FittedAnalysis, name: str, standardisation: Standardisation, time: float) -> list[str]:
    """Refuse a time past follow-up, and return the notes on the risk."""
    model = fitted.coding.model
    found = risk.baselines(fitted, name)
    strata = [
        strata_of(model, with_value(table, standardisation.name, value))[analysed_rows(model, table)]
        for table in fitted.tables
        for value in standardisation.values
    ]
    risk.check_follow_up(found, strata, time, "time")
    return risk.risk_notes(fitted, found)


def _range_notes(fitted: FittedAnalysis, name: str, chosen: dict[str, Column]) -> list[str]:
    observed = observed_values(fitted, name)
    lowest = observed.min()
    highest = observed.max()
    outside = [label for label, value in chosen.items() if not lowest <= value.values[0] <= highest]
    if not outside:
        return []
    return [
        f"{name} = {', '.join(outside)} lies outside the data, which run from {lowest:g} to {highest:g}. "
        "The effect there rests on the model's form alone."
    ]


def _scale_notes(model: FullModel) -> list[str]:
    if model.family_record.outcome.kind != "continuous":
        return []
    transformed = [deparse(outcome) for outcome in model.outcomes if not isinstance(outcome, Name)]
    if not transformed:
        return []
    return [
        f"These are means of {listing(transformed)}, with their difference and ratio, and not of the column itself. "
        "After log(), exp(difference) is the ratio of geometric means."
    ]


def _conditional_notes(fitted: FittedAnalysis) -> list[str]:
    """Under a curved link, the mean at the average intercept is not the average of the groups' means."""
    family = fitted.coding.model.family_record
    if not any(one.variance_component for one in fitted.estimates) or family.can(Capability.LEAST_SQUARES):
        return []
    return [
        "These means are those of a group whose random intercept is 0, and not the average over the groups. For that, "
        "fit the model with robust=True."
    ]
