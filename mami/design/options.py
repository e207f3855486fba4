"""The full model from R MAMI's options."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mami.checks import as_list, column_name, column_names
from mami.design.expression import Call, Expression, Name, is_call, parse
from mami.design.terms import FullModel, as_variable, check_roles, ordered_terms
from mami.errors import MamiError, listing
from mami.inputs.table import Table


@dataclass(frozen=True)
class Roles:
    """Columns that are no covariates, by name. They may accompany a formula."""

    strata: tuple[str, ...] = ()
    group: str | None = None
    frailty: bool = False
    weights: str | None = None
    offset: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (*self.strata, self.group, self.weights, self.offset) if name is not None]

    def full_model(
        self,
        family: str,
        outcomes: tuple[Expression, ...],
        products: Iterable[Sequence[Expression]],
        intercept: bool = True,
        offsets: Sequence[Expression] = (),
    ) -> FullModel:
        """The checked model in which the columns have these roles."""
        model = FullModel(
            family,
            outcomes,
            ordered_terms(products),
            intercept=intercept and family != "cox",
            offsets=tuple(offsets) if self.offset is None else (Name(self.offset),),
            strata=self.strata,
            group=self.group,
            frailty=self.frailty,
            weights=self.weights,
        )
        check_roles(model)
        return model


NO_ROLES = Roles()


def model_from_options(
    table: Table,
    family: str,
    outcome: Any,
    roles: Roles = NO_ROLES,
    *,
    var_remove: Any = None,
    add_factor: Any = None,
    add_transformation: Any = None,
    add_interaction: Any = None,
) -> FullModel:
    """Every column without another role is a covariate; transformations and interactions follow them."""
    names = list(table)
    outcomes = column_names("outcome", outcome, names)
    removed = column_names("var_remove", var_remove, names)
    factors = column_names("add_factor", add_factor, names)
    if clash := [name for name in outcomes if name in (*removed, *roles.columns)]:
        raise MamiError(
            f"The outcome {listing(clash)} is also removed or given another role. "
            "Name the outcome with outcome=; the default is the first column."
        )

    def variable(name: str, argument: str) -> Expression:
        return as_variable(Call("factor", (Name(name),)) if name in factors else Name(name), table, argument)

    other = {*outcomes, *removed, *roles.columns}
    covariates = {name: variable(name, "X") for name in names if name not in other}
    products: list[Sequence[Expression]] = [(covariate,) for covariate in covariates.values()]
    for text in as_list(add_transformation):
        expression = as_variable(parse(text, "add_transformation"), table, "add_transformation")
        products.append((expression if is_call(expression, "I") else Call("I", (expression,)),))
    for members in _interactions(add_interaction, names):
        if absent := [name for name in members if name not in covariates]:
            raise MamiError(
                f"add_interaction: {listing(absent)} is removed or has another role, and an interaction needs its "
                "main effects. Keep it as a covariate, or write a formula."
            )
        products.append([covariates[name] for name in members])
    responses = tuple(variable(name, "outcome") if family == "binomial" else Name(name) for name in outcomes)
    return roles.full_model(family, responses, products)


def _interactions(value: Any, names: list[str]) -> list[list[str]]:
    items = as_list(value)
    if items and all(item in names if isinstance(item, str) else isinstance(item, Integral) for item in items):
        items = [items]  # one bare pair
    interactions = []
    for item in items:
        parts = item.split(":") if isinstance(item, str) else as_list(item)
        members = list(dict.fromkeys(column_name("add_interaction", part, names) for part in parts))
        if len(members) < 2:
            raise MamiError(
                f"add_interaction needs two or more different columns in each tuple, as in [('a', 'b')], "
                f"but got {item!r}. For a square use add_transformation."
            )
        interactions.append(members)
    return interactions
