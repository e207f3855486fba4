"""Readable names for terms and coefficients: `factor(stage)3` becomes level 3 under the heading "stage"."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from mami.arrays import Floats
from mami.design.coding import Coding
from mami.design.expression import Call, Expression, deparse, is_call
from mami.design.periods import first_period_columns
from mami.design.terms import INTERCEPT, line_of
from mami.errors import MamiError, suggestion
from mami.families.cox.periods import period_label
from mami.results import frames
from mami.results.fitted import FittedAnalysis

_TIMES = " \N{MULTIPLICATION SIGN} "
_ANSWERS = {"FALSE": "No", "TRUE": "Yes"}
_NAMED_BY_THEIR_COLUMN = ("factor", "I", "relevel")


@dataclass(frozen=True, kw_only=True)
class NamedTerm:
    """A term of the model under its readable name.

    `label` is R's. `levels` names each of `columns`, and is empty for a term that needs no heading.

    The coefficients of a `curve`, a spline or its straight line, mean nothing one by one.
    """

    label: str
    name: str
    columns: tuple[int, ...]
    levels: tuple[str, ...] = ()
    reference: str | None = None
    curve: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Names:
    """The readable names of one analysis, with the user's labels and steps applied.

    Attributes
    ----------
    constants
        The intercept or the thresholds, if the model has them.
    blocks
        The heading of each set of coefficients, such as an outcome's; one empty heading if there is one set.
    flat
        Turns R's label of any term or coefficient into a name that stands alone.
    steps : (columns,)
        What each column's coefficient is multiplied by, so that it holds for the step that its name states.
    given
        The user's labels.
    """

    constants: list[NamedTerm]
    terms: list[NamedTerm]
    outcomes: list[str]
    outcome_levels: dict[str, str]
    blocks: list[str]
    flat: dict[str, str]
    steps: Floats
    given: Mapping[str, str]

    def column(self, name: str) -> str:
        return column_label(self.given, name)

    def level(self, name: str, level: str) -> str:
        return level_name(self.given, name, level)

    def subgroups(self, by: str) -> str:
        """For a column, or for an expression such as `cut(age, c(0, 65, Inf))`, whose levels say the rest."""
        grouped = re.fullmatch(r"cut\(`?([^,`()]+)`?,.*\)", by)
        return self.column(grouped[1] if grouped else by)

    def subgroup(self, by: str, level: str) -> str:
        return self.level(by, level) if f"factor({by}){level}" in self.given else _ANSWERS.get(level, one_line(level))

    def response(self, kind: object, label: object) -> str:
        """For one of a row's predictions: an "outcome", or a "level" or the like of the only one."""
        if kind == "outcome":
            return self.column(str(label))
        if kind == "level":
            return f"{self.outcomes[0]} = {self.outcome_levels.get(str(label), label)}"
        return one_line(f"{kind} {label}")


def column_label(labels: Mapping[str, str], name: str) -> str:
    """The user's label for a column of the data, or else its name."""
    return one_line(labels.get(name, labels.get(f"factor({name})", name)))


def level_name(labels: Mapping[str, str], name: str, level: str) -> str:
    return one_line(labels.get(f"factor({name}){level}", level))


def one_line(text: object) -> str:
    """The text without line breaks, which split a table's row, or control characters, which Word cannot hold."""
    spaced = re.sub(r"[\t-\r\x85\u2028\u2029]+", " ", str(text))
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", spaced)


def checked_labels(labels: object) -> Mapping[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(text, str) for pair in labels.items() for text in pair):
        raise MamiError(f"labels must map names to text, such as {{'age': 'Age (years)'}}, not {labels!r}.")
    return labels


def _bare(variable: Expression) -> str:
    """The text without a wrapper that only says how the column is coded."""
    if isinstance(variable, Call) and is_call(variable, *_NAMED_BY_THEIR_COLUMN) and variable.arguments:
        if is_call(variable, "I"):
            return deparse(variable.arguments[0], quoted=False)
        return _bare(variable.arguments[0])
    return deparse(variable, quoted=False)


class _Labels:
    """The user's names. It remembers what was looked up, so that a misspelt key can be refused."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self.given = given
        self.known: dict[str, None] = {}

    def get(self, *keys: str, default: str) -> str:
        self.known |= dict.fromkeys(keys)
        for key in keys:
            if key in self.given:
                return one_line(self.given[key])
        return one_line(default)

    def variable(self, variable: Expression) -> str:
        text = deparse(variable, quoted=False)
        line = line_of(variable)
        if line is not None:
            return self.get(text, default=f"{self.variable(line)} (spline)")
        if is_call(variable, "period"):
            return self.get(text, default="period")
        if isinstance(variable, Call) and is_call(variable, "cut") and variable.arguments:
            return self.get(text, default=f"{self.variable(variable.arguments[0])} (grouped)")
        return self.get(text, _bare(variable), default=_bare(variable))

    def refuse_unknown(self, *unshown: str) -> None:
        for key in self.given:
            if key not in self.known and key not in unshown:
                raise MamiError(f"labels: the model has no {key!r}. {suggestion(key, self.known)}")


def names_of(
    fitted: FittedAnalysis, labels: Mapping[str, str] | None = None, per: Mapping[str, float] | None = None
) -> Names:
    """Give every term, coefficient and level of an analysis a readable name.

    `labels` may rename columns, terms, coefficients and factor levels (`factor(stage)1`), the reference included.
    """
    coding = fitted.coding
    layout = coding.layout
    given = _Labels(checked_labels(labels))
    steps = _steps(coding, per)
    constants = [_constant(layout.labels[column], int(column), given) for column in np.flatnonzero(layout.term_of < 0)]
    terms = [_named_term(coding, index, given, steps) for index in range(len(coding.model.terms))]
    outcomes = [given.variable(outcome) for outcome in coding.model.outcomes]
    levels = _outcome_levels(coding, given)
    blocks = _block_names(fitted, outcomes, list(levels.values()))
    given.refuse_unknown(*coding.model.columns, *fitted.screened)
    flat = {term.label: term.name for term in terms}
    for term in (*constants, *terms):
        names = [f"{term.name}: {level}" for level in term.levels] or [term.name]
        flat |= {layout.labels[column]: name for column, name in zip(term.columns, names, strict=True)}
    by_term = [math.prod(steps.get(variable, 1.0) for variable in term.variables) for term in coding.model.terms]
    return Names(
        constants=constants,
        terms=_in_periods(coding, terms),
        outcomes=outcomes,
        outcome_levels=levels,
        blocks=blocks,
        flat=flat,
        steps=np.array([*by_term, 1.0])[layout.term_of],
        given=given.given,
    )


def _outcome_levels(coding: Coding, given: _Labels) -> dict[str, str]:
    """The names of the outcome's levels, or of its causes."""
    outcome = coding.model.coded_outcome
    if outcome is None:
        return {}
    levels = (*coding.outcome_levels, *coding.layout.causes)
    return {level: given.get(f"factor({_bare(outcome)}){level}", default=level) for level in levels}


def _block_names(fitted: FittedAnalysis, outcomes: list[str], levels: list[str]) -> list[str]:
    """A set of coefficients belongs to one of several outcomes, or compares one level of the outcome with its first."""
    if frames.equations(fitted) is None:
        return [""]
    return [f"{outcomes[0]} = {level} against {levels[0]}" for level in levels[1:]] or outcomes


def own_periods(coding: Coding) -> dict[int, tuple[float, float]]:
    """For each column whose effect changes with time, the (after, until] that a paper's table gives it."""
    periods: dict[int, tuple[float, float]] = {}
    for later, first in first_period_columns(coding.model, coding.cells).items():
        periods[later] = coding.layout.periods[later]
        periods.setdefault(first, (-math.inf, periods[later][0]))
    return periods


def _in_periods(coding: Coding, terms: list[NamedTerm]) -> list[NamedTerm]:
    """The terms of `x + x:period(...)`, named for each period's own effect and set together."""
    firsts = first_period_columns(coding.model, coding.cells)
    labels = {column: f"time {period_label(*period)}" for column, period in own_periods(coding).items()}
    renamed = [[term] for term in terms]
    for index, term in enumerate(terms):
        if not all(column in firsts for column in term.columns):
            continue
        base_index = coding.layout.term_of[firsts[term.columns[0]]]
        base = terms[base_index]
        level_of = dict(zip(base.columns, base.levels, strict=False))
        levels = [", ".join(filter(None, (level_of.get(firsts[one]), labels[one]))) for one in term.columns]
        later = replace(term, name=f"{base.name}, later periods", levels=tuple(levels), curve=base.curve)
        renamed[base_index] = [replace(base, name=f"{base.name}, {labels[base.columns[0]]}"), later]
        renamed[index] = []
    return [term for together in renamed for term in together]


def _steps(coding: Coding, per: Mapping[str, float] | None) -> dict[Expression, float]:
    """By variable. Only one that is a single column of numbers has a ratio for a step."""
    if per is None:
        return {}
    if not isinstance(per, Mapping):
        raise MamiError(f"per must map variables to steps, such as {{'age': 10}}, not {per!r}.")
    variables = [variable for term in coding.model.terms for variable in term.variables]
    by_name = {_bare(variable): variable for variable in variables}
    by_name |= {deparse(variable, quoted=False): variable for variable in variables}
    curved = [line_of(variable) for variable in variables]
    linear = [
        name
        for name, variable in by_name.items()
        if coding.suffixes.get(deparse(variable)) == [""] and variable not in curved and line_of(variable) is None
    ]
    steps: dict[Expression, float] = {}
    for name, step in per.items():
        if name not in by_name:
            raise MamiError(f"per: the model has no linear term {name!r}. {suggestion(name, linear)}")
        if name not in linear:
            raise MamiError(f"per: {name!r} is a factor or a curve, which has no one effect for a step. Remove it.")
        if not isinstance(step, Real) or isinstance(step, bool) or step == 0 or not math.isfinite(step):
            raise MamiError(f"per: the step for {name!r} must be a number other than 0, not {step!r}.")
        steps[by_name[name]] = float(step)
    return steps


def _constant(label: str, column: int, given: _Labels) -> NamedTerm:
    default = "Intercept" if label == INTERCEPT else f"Threshold {label}"
    return NamedTerm(label=label, name=given.get(label, default=default), columns=(column,))


def _level_names(coding: Coding, variable: Expression, given: _Labels) -> list[str]:
    """For each of a variable's columns, the reference included; one empty name for a plain number."""
    stem = deparse(variable, quoted=False)
    names = []
    for level in coding.endings(variable):
        names.append(given.get(stem + level, default=level) if level else "")
    return names


def _is_part_of_curve(coding: Coding, index: int) -> bool:
    """Beside its spline, a line's coefficient is only the slope at one knot."""
    term = coding.model.terms[index]
    splines = [other for other in coding.model.terms if other.has_spline and other.contains(term)]
    return term.has_spline or any(len(other.variables) == len(term.variables) for other in splines)


def _named_term(coding: Coding, index: int, given: _Labels, steps: Mapping[Expression, float]) -> NamedTerm:
    layout = coding.layout
    variables = coding.model.terms[index].variables
    label = layout.term_labels[index]
    columns = tuple(np.flatnonzero(layout.term_of == index).tolist())
    names = [given.variable(variable) for variable in variables]
    stated = [f"{steps[variable]:,g}" for variable in variables if variable in steps]
    per = f", per {_TIMES.join(stated)}" if stated else ""
    all_levels = [_level_names(coding, variable, given) for variable in variables]
    cells = [[own[level] for own, level in zip(all_levels, cell, strict=True)] for cell in coding.cells[index]]
    is_factor = len(variables) == 1 and deparse(variables[0]) in coding.levels
    reference = None
    if is_factor and (0,) not in coding.cells[index]:
        reference = all_levels[0][0]
    curve = _is_part_of_curve(coding, index)
    has_periods = any(is_call(variable, "period") for variable in variables)
    if len(columns) == 1 and reference is None and not has_periods:
        parts = [f"{name} ({level})" if level else name for name, level in zip(names, cells[0], strict=True)]
        if curve:
            parts = names
        name = given.get(label, layout.labels[columns[0]], default=_TIMES.join(parts))
        return NamedTerm(label=label, name=name + per, columns=columns, curve=curve)
    crossed = [_TIMES.join(filter(None, cell)) for cell in cells]
    levels = [given.get(layout.labels[column], default=level) for column, level in zip(columns, crossed, strict=True)]
    return NamedTerm(
        label=label,
        name=given.get(label, default=_TIMES.join(names)) + per,
        columns=columns,
        levels=tuple(levels),
        reference=reference,
        curve=curve,
    )
