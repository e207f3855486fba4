"""The full model, frozen: what a formula and the options both become."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mami.checks import column_names
from mami.design.expression import Call, Expression, Name, deparse, in_r_spelling, is_call, names_in, parse
from mami.errors import MamiError, listing, suggestion
from mami.inputs.table import Table

FAMILIES = ("gaussian", "binomial", "poisson", "cox")
INTERCEPT = "(Intercept)"
WEIGHT_VECTOR = "(weights)"  # names weights that are no column of the data


@dataclass(frozen=True)
class Term:
    """One variable, or the product of several. A categorical column is always wrapped in factor()."""

    variables: tuple[Expression, ...]

    @property
    def columns(self) -> list[str]:
        return names_in(*self.variables)

    def contains(self, other: "Term") -> bool:
        return set(other.variables) < set(self.variables)


@dataclass(frozen=True)
class FullModel:
    """The largest candidate. For Cox the outcomes are time and event."""

    family: str
    outcomes: tuple[Expression, ...]
    terms: tuple[Term, ...]
    intercept: bool = True
    offsets: tuple[Expression, ...] = ()
    strata: tuple[str, ...] = ()
    group: str | None = None
    frailty: bool = False
    weights: str | None = None

    @property
    def predictors(self) -> list[str]:
        """The columns that a prediction needs."""
        return names_in(*(variable for term in self.terms for variable in term.variables), *self.offsets)

    @property
    def columns(self) -> list[str]:
        """Every column that the model reads."""
        roles = [name for name in (*self.strata, self.group, self.weights) if name is not None]
        return list(dict.fromkeys([*names_in(*self.outcomes), *self.predictors, *roles]))

    @property
    def coded_columns(self) -> list[str]:
        """The columns that it reads only as categories, whatever they hold."""
        used = {*self.outcomes, *self.offsets, *(variable for term in self.terms for variable in term.variables)}
        factors = {Call("factor", (Name(name),)): name for name in self.columns}
        numbers = set(names_in(*(used - factors.keys())))
        return [
            name for factor, name in factors.items() if (factor in used or name in self.strata) and name not in numbers
        ]

    def formula(self) -> str:
        left = ", ".join(map(deparse, self.outcomes))
        if len(self.outcomes) > 1:
            left = f"Surv({left})" if self.family == "cox" else f"cbind({left})"
        right = [":".join(map(deparse, term.variables)) for term in self.terms] or ["1"]
        right += [f"offset({deparse(offset)})" for offset in self.offsets]
        right += [f"strata({deparse(Name(name))})" for name in self.strata]
        if self.group is not None:
            pattern = "(1 | {})" if self.family != "cox" else "frailty({})" if self.frailty else "cluster({})"
            right.append(pattern.format(deparse(Name(self.group))))
        return f"{left} ~ {' + '.join(right)}{'' if self.intercept or self.family == 'cox' else ' - 1'}"


def as_variable(expression: Expression, table: Table, argument: str) -> Expression:
    """The expression in R's spelling, with its columns checked and a categorical one marked as a factor."""
    column_names(argument, names_in(expression), list(table))
    if isinstance(expression, Name) and table[expression.name].is_factor:
        return Call("factor", (expression,))
    return in_r_spelling(expression)


def ordered_terms(products: Iterable[Sequence[Expression]]) -> tuple[Term, ...]:
    """Distinct terms, main effects first; within a term the variables keep the order in which they first appear."""
    by_size = sorted(products, key=len)
    order = {variable: None for product in by_size for variable in product}
    position = {variable: index for index, variable in enumerate(order)}
    return tuple(dict.fromkeys(Term(tuple(sorted(set(product), key=position.__getitem__))) for product in by_size))


def check_roles(model: FullModel) -> None:
    """Refuse outcomes, strata and groups that do not suit the family."""
    count = len(model.outcomes)
    found = listing(map(deparse, model.outcomes))
    if model.family == "cox" and count != 2:
        raise MamiError(
            f"A Cox model needs two outcome columns, time and event, but got {found}. "
            "Give outcome=['time', 'event'], or Surv(time, event) in the formula."
        )
    if count == 0 or (model.family in ("binomial", "poisson") and count > 1):
        raise MamiError(f"model={model.family!r} takes one outcome, not {count}. For time and event use model='cox'.")
    if model.strata and model.family != "cox":
        raise MamiError(f"Strata ({listing(model.strata)}) need model='cox'. Otherwise make them factors.")
    if model.frailty and (model.family != "cox" or model.group is None):
        raise MamiError("frailty=True needs model='cox' and id=, the column that names the groups.")
    if not model.terms:
        raise MamiError("The model has no covariate, so there is nothing to average or select. Keep at least one.")
    for term in model.terms:
        if any(_unwrapped(variable) in map(_unwrapped, model.outcomes) for variable in term.variables):
            raise MamiError(f"{listing(term.columns)} is both outcome and covariate. Remove it from the covariates.")


def _unwrapped(expression: Expression) -> Expression:
    while isinstance(expression, Call) and expression.function in ("factor", "(", "{") and expression.arguments:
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
    if isinstance(expression, Call) and expression.function == "{":
        expression = expression.arguments[0]
    if isinstance(expression, Name) and expression.name in labels:
        return labels.index(expression.name)
    for reading in _readings(expression):
        parts = reading.arguments if isinstance(reading, Call) and reading.function == ":" else (reading,)
        for simplify in (in_r_spelling, lambda part: _unwrapped(in_r_spelling(_unwrapped(part)))):
            wanted = set(map(simplify, parts))
            for index, term in enumerate(terms):
                if set(map(simplify, term.variables)) == wanted:
                    return index
    name = deparse(expression, quoted=False)
    raise MamiError(f"{argument}: the model has no term {name!r}. {suggestion(name, labels)}")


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
