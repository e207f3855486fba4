"""The full model, frozen: what a formula and the options both become."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mami.checks import column_name
from mami.design.expression import (
    Call,
    Expression,
    Name,
    deparse,
    is_call,
    names_in,
    parse,
    with_constants,
    without_brackets,
)
from mami.design.spellings import in_r_spelling
from mami.design.transform.table import transformation_of
from mami.errors import MamiError, suggestion
from mami.families.family import Capability, Family, Grouping
from mami.families.grouped.words import with_slopes, with_subgroups
from mami.families.observations import Ties
from mami.families.outcome import Form
from mami.families.registry import family_named
from mami.inputs.table import Table

INTERCEPT = "(Intercept)"
WEIGHT_VECTOR = "(weights)"  # names weights that are no column of the data


@dataclass(frozen=True)
class Term:
    """One variable, or the product of several. A categorical column is always wrapped in factor()."""

    variables: tuple[Expression, ...]

    @cached_property
    def columns(self) -> list[str]:
        return names_in(*self.variables)

    @property
    def has_spline(self) -> bool:
        return any(line_of(variable) is not None for variable in self.variables)

    @property
    def is_categorical(self) -> bool:
        """Whether it is a factor, or an interaction of factors."""
        return all(transformation_of(variable).gives_factor for variable in self.variables)

    @cached_property
    def parts(self) -> frozenset[Expression]:
        """Its variables, and the straight line of each spline among them."""
        lines = [line for variable in self.variables for line in spellings_of_line(variable)]
        return frozenset([*self.variables, *lines])

    def contains(self, other: "Term") -> bool:
        """Whether it needs the other term: an interaction its main effects, and a spline its straight line."""
        return other.parts < self.parts


def line_of(variable: Expression) -> Expression | None:
    """What a spline is a curve in; None for any other variable."""
    spline = without_brackets(variable)
    if not isinstance(spline, Call) or not transformation_of(spline).is_spline:
        return None
    return dict(spline.keywords).get("x", next(iter(spline.arguments), None))


def spellings_of_line(variable: Expression) -> list[Expression]:
    """The variables that are a spline's straight line: `x / 10` is written `I(x / 10)` as a term."""
    line = line_of(variable)
    if line is None:
        return []
    bare = without_brackets(line)
    return [bare, Call("I", (bare,))]


@dataclass(frozen=True)
class FullModel:
    """The largest candidate.

    Attributes
    ----------
    family
        Its name, as saved results hold it; `family_record` is the family itself.
    absorbed
        The terms that do not vary within the strata. They have no coefficient and are in no candidate, but count as
        present for their interactions.
    sampling
        The `weights` are sampling weights, to be scaled to a mean of 1.
    survey_strata
        The column that holds a survey's strata, in which the groups are nested.
    declared_order
        Categories that keep their order, although an explicit factor() would sort them as R sorts text.
    random_slopes, subgroup
        What varies between the groups beside the intercept; and the column of the groups that are nested in them.
    auxiliary
        Columns that only the imputer reads.
    dates
        The dates and durations that it computes with, as days.
    cause, censored
        The labels of the event that is studied among competing ones, and of censoring.
    """

    family: str
    outcomes: tuple[Expression, ...]
    terms: tuple[Term, ...]
    intercept: bool = True
    offsets: tuple[Expression, ...] = ()
    strata: tuple[str, ...] = ()
    group: str | None = None
    frailty: bool = False
    weights: str | None = None
    absorbed: tuple[Term, ...] = ()
    ties: Ties = "efron"
    robust: bool = False
    firth: bool = False
    sampling: bool = False
    survey_strata: str | None = None
    declared_order: tuple[str, ...] = ()
    random_slopes: tuple[Term, ...] = ()
    subgroup: str | None = None
    auxiliary: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    cause: str | None = None
    censored: str | None = None

    @property
    def family_record(self) -> Family:
        return family_with(self.family, self.strata)

    @property
    def has_matched_sets(self) -> bool:
        """Whether the strata are sets whose members are compared only with each other."""
        return self.family_record.can(Capability.MATCHED)

    @property
    def has_levels(self) -> bool:
        """Whether the outcome is a category whose levels have thresholds, coefficients or hazards."""
        family = self.family_record
        return family.constant == "thresholds" or family.outcome.by_level or self.cause is not None

    @property
    def held_terms(self) -> list[bool]:
        """Flags the terms that are in every candidate, as they hold the mean of a random slope."""
        others = [set(slope.columns) for slope in self.random_slopes if slope not in self.terms]
        return [term in self.random_slopes or set(term.columns) in others for term in self.terms]

    @property
    def form(self) -> Form | None:
        """The roles of the outcome's columns; None only in a model that is refused."""
        return self.family_record.outcome.form(len(self.outcomes))

    @property
    def outcome_count(self) -> int:
        """How many outcomes have coefficients of their own."""
        if self.form is not None and self.form.repeats:
            return len(self.outcomes)
        return 1

    @property
    def coded_outcome(self) -> Expression | None:
        """The outcome's column that may hold categories."""
        position = self.family_record.outcome.coded_position(len(self.outcomes))
        if position is None:
            return None
        return self.outcomes[position]

    def outcome_in_role(self, role: str) -> Expression | None:
        """The outcome's column that has this role, such as "start"."""
        if self.form is None or role not in self.form.roles:
            return None
        return self.outcomes[self.form.roles.index(role)]

    @property
    def has_periods(self) -> bool:
        """Whether some effect changes with time."""
        return any(is_call(variable, "period") for variable in self.variables)

    @property
    def has_trials(self) -> bool:
        """Whether the outcome is cbind(events, non_events)."""
        return self.form is not None and self.form.function == "cbind" and not self.form.repeats

    @property
    def is_survey(self) -> bool:
        """Whether units without an analysed row still count in the variance."""
        return self.sampling or self.survey_strata is not None

    @property
    def grouping(self) -> Grouping | None:
        """What `id` means here; None without it."""
        if self.group is None:
            return None
        grouping = self.family_record.grouping(self.frailty, self.robust)
        if grouping is not None and self.random_slopes:
            return with_slopes(grouping, [":".join(map(self._written, one.variables)) for one in self.random_slopes])
        if grouping is not None and self.subgroup is not None:
            return with_subgroups(grouping, deparse(Name(self.subgroup)))
        return grouping

    @property
    def has_constant(self) -> bool:
        """Whether an intercept, thresholds or a baseline hazard take up a shift of the linear predictor."""
        return self.intercept or not self.family_record.has_intercept

    @property
    def weights_argument(self) -> str:
        if self.sampling:
            return "sweights"
        return "aweights"

    @cached_property
    def variables(self) -> tuple[Expression, ...]:
        """Those of the terms, each once."""
        return tuple(dict.fromkeys(variable for term in self.terms for variable in term.variables))

    @property
    def predictors(self) -> list[str]:
        """The columns that a prediction needs."""
        return names_in(*self.variables, *self.offsets)

    @property
    def columns(self) -> list[str]:
        """Every column that the model reads."""
        named = (*self.strata, self.group, self.subgroup, self.weights, self.survey_strata)
        roles = [name for name in named if name is not None]
        return list(dict.fromkeys([*names_in(*self.outcomes), *self.predictors, *roles]))

    @property
    def columns_beside_terms(self) -> list[str]:
        """Those that it reads otherwise than through a term."""
        slopes = [variable for slope in self.random_slopes for variable in slope.variables]
        return [*replace(self, terms=()).columns, *names_in(*slopes)]

    @property
    def coded_columns(self) -> list[str]:
        """The columns that it reads only as categories, whatever they hold."""
        used = [*self.outcomes, *self.offsets, *self.variables]
        as_categories = {*self.strata, self.survey_strata}
        if self.has_levels and isinstance(self.coded_outcome, Name):
            used.remove(self.coded_outcome)
            as_categories.add(self.coded_outcome.name)
        numbers = {name for expression in used for name in _read_as_they_are(expression)}
        coded = {*names_in(*used), *as_categories} - numbers
        return [name for name in self.columns if name in coded]

    def _written(self, variable: Expression) -> str:
        """As it must be written to give this model again."""
        for name in self.declared_order:
            if variable == Call("factor", (Name(name),)):
                return deparse(Name(name))
        return deparse(variable)

    def formula(self) -> str:
        left = ", ".join(map(self._written, self.outcomes))
        if self.form is not None and self.form.function is not None:
            left = f"{self.form.function}({left})"
        terms = [*self.terms, *(term for term in self.absorbed if term.columns)]  # a bare period() is implied
        right = [":".join(map(self._written, term.variables)) for term in terms] or ["1"]
        right += [f"offset({deparse(offset)})" for offset in self.offsets]
        right += [f"strata({deparse(Name(name))})" for name in self.strata]
        if self.group is not None and self.grouping is not None:
            right.append(self.grouping.notation.format(deparse(Name(self.group))))
        formula = f"{left} ~ {' + '.join(right)}"
        if self.has_constant:
            return formula
        return f"{formula} - 1"


def family_with(name: str, strata: tuple[str, ...]) -> Family:
    """The family of this name, or the one that it becomes with strata."""
    family = family_named(name)
    if strata and family.stratified is not None:
        return family.stratified
    return family


def _read_as_they_are(expression: Expression) -> Iterator[str]:
    """The columns that the expression does not turn straight into categories."""
    if isinstance(expression, Name):
        yield expression.name
    elif isinstance(expression, Call):
        reads_categories = transformation_of(expression).reads_categories
        for operand in expression.operands:
            if not (reads_categories and isinstance(operand, Name)):
                yield from _read_as_they_are(operand)


def checked_expression(expression: Expression, table: Table, argument: str) -> Expression:
    """The expression in R's spelling, with its columns checked."""
    expression = in_r_spelling(with_constants(expression, table))
    for name in names_in(expression):
        if name not in table:
            column_name(argument, name, list(table))
    return expression


def as_variable(expression: Expression, table: Table, argument: str) -> Expression:
    """The checked expression, with a categorical column marked as a factor."""
    expression = checked_expression(expression, table, argument)
    if isinstance(expression, Name) and table[expression.name].is_factor:
        return Call("factor", (expression,))
    return expression


def ordered_terms(products: Iterable[Sequence[Expression]]) -> tuple[Term, ...]:
    """Distinct terms, main effects first; within a term the variables keep the order in which they first appear."""
    by_size = sorted(products, key=len)
    order = {variable: None for product in by_size for variable in product}
    position = {variable: index for index, variable in enumerate(order)}
    return tuple(dict.fromkeys(Term(tuple(sorted(set(product), key=position.__getitem__))) for product in by_size))


def unwrapped(expression: Expression) -> Expression:
    """The column inside brackets, factor() and relevel(), which change its coding but not what it is."""
    while is_call(expression, "factor", "ordered", "relevel", "(", "{") and expression.arguments:
        expression = expression.arguments[0]
    return expression


def find_term(name: object, terms: Sequence[Term], labels: Sequence[str], argument: str) -> int:
    """The position of a term, by label. `stage` also finds `factor(stage)`, and `a:b` finds `b:a`."""
    if isinstance(name, tuple | list) and all(isinstance(part, str) for part in name):
        return find_expression(Call(":", tuple(map(Name, name))), terms, labels, argument)
    if not isinstance(name, str):
        raise MamiError(f"{argument} must name terms, such as {labels[0]!r}, but holds {name!r}.")
    return find_expression(Name(name), terms, labels, argument)


def find_expression(expression: Expression, terms: Sequence[Term], labels: Sequence[str], argument: str) -> int:
    if is_call(expression, "{"):
        expression = expression.arguments[0]
    if isinstance(expression, Name) and expression.name in labels:
        return labels.index(expression.name)
    for reading in _readings(expression):
        parts: tuple[Expression, ...] = (reading,)
        if is_call(reading, ":"):
            parts = reading.arguments
        for text_of in _STRICT_THEN_LOOSE:
            wanted = set(map(text_of, parts))
            for index, term in enumerate(terms):
                if set(map(text_of, term.variables)) == wanted:
                    return index
    name = deparse(expression, quoted=False)
    raise MamiError(f"{argument}: the model has no term {name!r}. {suggestion(name, labels)}")


def _strict_text(variable: Expression) -> str:
    return deparse(in_r_spelling(variable))


def _loose_text(variable: Expression) -> str:
    return deparse(unwrapped(in_r_spelling(unwrapped(variable))))


_STRICT_THEN_LOOSE: tuple[Callable[[Expression], str], ...] = (_strict_text, _loose_text)


def _readings(expression: Expression) -> Iterable[Expression]:
    """A name may be a column, or the text of a term; a transformation may lack its I()."""
    yield expression
    if isinstance(expression, Name):
        yield Call(":", tuple(Name(part) for part in expression.name.split(":")))
        try:
            expression = parse(expression.name, "term")
        except MamiError:
            return
        yield expression
    if not is_call(expression, ":", "I"):
        yield Call("I", (expression,))
