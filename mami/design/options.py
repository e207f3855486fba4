"""The full model from R MAMI's options."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from mami.checks import as_list, column_name, column_names
from mami.design.collation import keeping_their_order, wrapped_in_factor
from mami.design.dates import columns_read_as_days
from mami.design.expression import Call, Expression, Name, deparse, is_call, parse
from mami.design.periods import with_periods
from mami.design.random_effects import terms_and_slopes
from mami.design.suitability import check_model, refuse_empty_model, require, wrong_outcome
from mami.design.terms import FullModel, as_variable, family_with
from mami.design.transform import Evaluator
from mami.design.transform.table import transformation_of
from mami.errors import MamiError, listing
from mami.families.family import Capability, Family
from mami.families.observations import Ties
from mami.families.registry import family_named
from mami.inputs.table import Table


@dataclass(frozen=True)
class Roles:
    """What may accompany a formula: columns that are no covariates, and how to fit. `others` are only left out."""

    strata: tuple[str, ...] = ()
    group: str | None = None
    frailty: bool = False
    weights: str | None = None
    offset: str | None = None
    others: tuple[str, ...] = ()
    sweights: str | None = None
    survey_strata: str | None = None
    robust: bool = False
    firth: bool = False
    ties: Ties | None = None
    subgroup: str | None = None
    random_slopes: tuple[tuple[Expression, ...], ...] = ()
    needs_terms: bool = True
    auxiliary: tuple[str, ...] = ()
    cause: str | None = None
    censored: str | None = None

    @property
    def columns(self) -> list[str]:
        names = (*self.strata, self.group, self.weights, self.offset, self.sweights, self.survey_strata, *self.others)
        return [name for name in (*names, self.subgroup, *self.auxiliary) if name is not None]

    def full_model(
        self,
        family: str,
        outcomes: tuple[Expression, ...],
        products: Iterable[Sequence[Expression]],
        intercept: bool = True,
        offsets: Sequence[Expression] = (),
    ) -> FullModel:
        """The checked model in which the columns have these roles."""
        record = family_with(family, self.strata)
        if self.weights is not None and self.sweights is not None:
            raise MamiError("aweights and sweights are both given. Keep one, or give their product as sweights.")
        if self.ties is not None:
            require(record, Capability.TIES, f"ties={self.ties!r}")
        if self.offset is not None:
            offsets = [Name(self.offset)]
        terms, random_slopes = terms_and_slopes(products, self.random_slopes)
        model = FullModel(
            family=family,
            outcomes=outcomes,
            terms=terms,
            intercept=intercept and record.has_intercept,
            offsets=tuple(offsets),
            strata=self.strata,
            group=self.group,
            subgroup=self.subgroup,
            random_slopes=random_slopes,
            frailty=self.frailty,
            weights=self.weights or self.sweights,
            ties=self.ties or "efron",
            robust=self.robust or self.sweights is not None or self.survey_strata is not None,
            firth=self.firth,
            sampling=self.sweights is not None,
            survey_strata=self.survey_strata,
            auxiliary=self.auxiliary,
            cause=self.cause,
            censored=self.censored,
        )
        model = with_periods(model)
        check_model(model)
        if self.needs_terms:
            refuse_empty_model(model)
        return model


NO_ROLES = Roles()


def takes_factor(family: Family, count: int) -> bool:
    """Whether an outcome of this many columns is one column that may hold categories."""
    return count == 1 and family.outcome.coded_position(count) == 0


def refuse_bare_column(family: Family, outcome: Expression) -> None:
    """One column without its function, such as a time without Surv(), is likelier to have lost its event."""
    form = family.outcome.form(1)
    if form is not None and form.only_in_formula:
        raise wrong_outcome(family, repr(deparse(outcome)))


def model_from_options(
    table: Table,
    family: str,
    outcome: object,
    roles: Roles = NO_ROLES,
    *,
    var_remove: object = None,
    add_factor: object = None,
    add_transformation: object = None,
    add_interaction: object = None,
) -> FullModel:
    """Every column without another role is a covariate; transformations and interactions follow them."""
    names = list(table)
    outcomes = column_names("outcome", outcome, names)
    removed = column_names("var_remove", var_remove, names)
    factors = column_names("add_factor", add_factor, names)
    clash = [name for name in outcomes if name in (*removed, *roles.columns)]
    if clash:
        raise MamiError(
            f"The outcome {listing(clash)} is also removed or given another role. "
            "Name the outcome with outcome=; the default is the first column."
        )

    def variable(name: str, argument: str) -> Expression:
        if name in factors:
            return Call("factor", (Name(name),))
        return as_variable(Name(name), table, argument)

    other = {*outcomes, *removed, *roles.columns}
    covariates = {name: variable(name, "X") for name in names if name not in other}
    products: list[Sequence[Expression]] = [(covariate,) for covariate in covariates.values()]
    added = [_added_variable(text, table) for text in as_list(add_transformation)]
    products += [(one,) for one in added]
    for members in _interactions(add_interaction, names):
        absent = [name for name in members if name not in covariates and name not in roles.strata]
        if absent:
            raise MamiError(
                f"add_interaction: {listing(absent)} is removed or has another role, and an interaction needs its "
                "main effects. Keep it as a covariate, or write a formula."
            )
        # The strata absorb their own main effects, which are listed so that the interaction is coded as in R.
        crossed = [covariates.get(name, Call("factor", (Name(name),))) for name in members]
        products += [(main_effect,) for main_effect in crossed]
        products.append(crossed)
    responses: tuple[Expression, ...] = tuple(map(Name, outcomes))
    if len(responses) == 1:
        refuse_bare_column(family_named(family), responses[0])
    if takes_factor(family_named(family), len(outcomes)):
        responses = (variable(outcomes[0], "outcome"),)
    model = roles.full_model(family, responses, products)
    wrapped = {*factors, *(name for variable in added for name in wrapped_in_factor(variable))}
    return with_column_kinds(model, table, wrapped)


def with_column_kinds(model: FullModel, table: Table, wrapped: Collection[str]) -> FullModel:
    """The model with what only the data as given can say. The user put the columns `wrapped` in factor()."""
    event = model.coded_outcome
    if model.cause is not None and model.censored is None and event is not None:
        is_number = not Evaluator(table, {}).column(event).is_factor
        model = replace(model, censored="0" if is_number else None)
    return replace(
        model,
        declared_order=keeping_their_order(table, model.columns, wrapped),
        dates=tuple(columns_read_as_days(model, table)),
    )


def _added_variable(text: object, table: Table) -> Expression:
    """R MAMI wraps each transformation in I(). Splines and factors, which it lacks, are labelled as written."""
    expression = as_variable(parse(text, "add_transformation"), table, "add_transformation")
    is_plain_factor = is_call(expression, "factor") and len(expression.operands) == 1
    if transformation_of(expression).stands_alone and not is_plain_factor:
        return expression
    return Call("I", (expression,))


def _interactions(value: object, names: list[str]) -> list[list[str]]:
    items = as_list(value)
    if items and all(isinstance(item, Integral) or (isinstance(item, str) and item in names) for item in items):
        items = [items]  # one bare pair
    interactions = []
    for item in items:
        parts = as_list(item)
        if isinstance(item, str):
            parts = list(item.split(":"))
        members = list(dict.fromkeys(column_name("add_interaction", part, names) for part in parts))
        if len(members) < 2:
            raise MamiError(
                f"add_interaction needs two or more different columns in each tuple, as in [('a', 'b')], "
                f"but got {item!r}. For a square use add_transformation."
            )
        interactions.append(members)
    return interactions
