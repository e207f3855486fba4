"""The full model from a formula: its outcome, its terms, and the parts that are no terms."""

from dataclasses import dataclass, field, replace

from mami.checks import column_names
from mami.design import random_effects
from mami.design.algebra import NOTHING, expand
from mami.design.collation import wrapped_in_factor
from mami.design.expression import Call, Constant, Expression, Name, deparse, is_call, names_in, parse
from mami.design.options import NO_ROLES, Roles, refuse_bare_column, takes_factor, with_column_kinds
from mami.design.random_effects import RandomPart
from mami.design.spellings import formula_text, with_quoted_names
from mami.design.suitability import either, wrong_outcome
from mami.design.terms import FullModel, as_variable, checked_expression
from mami.errors import MamiError
from mami.families.family import Family
from mami.families.registry import FAMILIES, families_written_with, family_named
from mami.families.user import FUNCTION, SURVIVAL_FUNCTION
from mami.inputs.table import Table

_SURVIVAL = "Surv"
_SURVIVAL_PARAMETERS = ("time", "time2", "event")
_CENSORING = {1: "right", 2: "right", 3: "counting"}  # Surv()'s own type, by its number of columns


def model_from_formula(
    formula: object, table: Table, family: str, roles: Roles = NO_ROLES, usual_family: str = "gaussian"
) -> FullModel:
    """Read a formula as R does. `Surv()` turns the caller's default, `usual_family`, into Cox."""
    tree = with_quoted_names(parse(formula_text(formula), "formula"))
    if not isinstance(tree, Call) or tree.function != "~" or len(tree.arguments) != 2:
        raise MamiError(f"formula must have the form 'outcome ~ terms', but is {formula!r}.")
    left, right = tree.arguments
    left = checked_expression(left, table, "formula")
    if is_call(left, _SURVIVAL) and family == usual_family:
        family = families_written_with(_SURVIVAL)[0]
    elif is_call(left, _SURVIVAL) and family == FUNCTION.name:
        family = SURVIVAL_FUNCTION.name
    outcomes = _outcomes(left, family_named(family), table)
    specials = _Specials(table)
    right = specials.take_from(right)
    roles = specials.merged_with(roles, family_named(family))
    # An offset's columns stay out of "." only when they are the offset itself.
    taken = {*names_in(*outcomes), *roles.columns, *(one.name for one in specials.offsets if isinstance(one, Name))}
    products, intercept = expand(right, table, dot=[name for name in table if name not in taken])
    model = roles.full_model(family, outcomes, products, intercept, specials.offsets)
    return with_column_kinds(model, table, set(wrapped_in_factor(tree)))


def _outcomes(left: Expression, family: Family, table: Table) -> tuple[Expression, ...]:
    if not isinstance(left, Call) or not families_written_with(left.function):
        refuse_bare_column(family, left)
        if takes_factor(family, 1):
            return (as_variable(left, table, "formula"),)
        return (left,)
    able = families_written_with(left.function)
    if not any(form.function == left.function for form in family.outcome.forms):
        raise MamiError(f"formula: {deparse(left)} needs {either(able)}, but the model is {family.name!r}.")
    columns = left.operands
    if left.function == _SURVIVAL:
        columns = _survival_columns(left)
    elif len(columns) == 1:
        return _outcomes(columns[0], family, table)
    form = family.outcome.form(len(columns))
    if form is None or form.function != left.function:
        others = [name for name in able if FAMILIES[name].outcome.form(len(columns)) is not None]
        if left.function == _SURVIVAL and others:
            forms = " and ".join(map(str, family.outcome.forms))
            raise MamiError(f"model={family.name!r} takes only {forms}. For {deparse(left)} use {either(others)}.")
        if left.function == _SURVIVAL:
            raise _other_censoring(left, family)
        raise wrong_outcome(family, deparse(left))
    return columns


def _survival_columns(call: Call) -> tuple[Expression, ...]:
    """In the order of Surv()'s parameters, which are matched by name and then by position."""
    named = dict(call.keywords)
    censoring = named.pop("type", None)
    unnamed = list(call.arguments)
    columns = []
    for parameter in _SURVIVAL_PARAMETERS:
        if parameter in named:
            columns.append(named.pop(parameter))
        elif unnamed:
            columns.append(unnamed.pop(0))
    if named or unnamed or censoring not in (None, Constant(_CENSORING.get(len(columns), ""))):
        raise _other_censoring(call, FAMILIES[families_written_with(_SURVIVAL)[0]])
    return tuple(columns)


def _other_censoring(call: Call, family: Family) -> MamiError:
    forms = " and ".join(map(str, family.outcome.forms))
    return MamiError(
        f"formula: {deparse(call)} is not supported: only right-censored times are, as {forms}. "
        "To leave out a start time or another kind of censoring would bias the hazard ratios."
    )


@dataclass
class _Specials:
    """The parts of a formula that are no terms."""

    table: Table
    strata: list[str] = field(default_factory=list)
    groups: list[tuple[str, str]] = field(default_factory=list)
    offsets: list[Expression] = field(default_factory=list)
    bars: list[Call] = field(default_factory=list)

    def take_from(self, node: Expression) -> Expression:
        """The sum without its specials."""
        if not isinstance(node, Call):
            return node
        if node.function in ("+", "("):
            return node.with_each(self.take_from)
        if node.function == "-" and len(node.arguments) > 1:
            return Call("-", (self.take_from(node.arguments[0]), *node.arguments[1:]))
        if node.function in ("|", "||"):
            self.bars.append(node)
        elif node.function == "offset" and len(node.operands) == 1:
            offset = checked_expression(node.operands[0], self.table, "formula")
            if offset not in self.offsets:  # like any term, one that is repeated counts once
                self.offsets.append(offset)
        elif node.function == "strata":
            self.strata += _plain_columns(node, node.arguments)
        elif node.function in ("cluster", "frailty"):
            self.groups += [(node.function, name) for name in _plain_columns(node, node.arguments)]
        else:
            return node
        return NOTHING

    def merged_with(self, roles: Roles, family: Family) -> Roles:
        groups = [name for _, name in self.groups]
        column_names("formula", [*self.strata, *groups], list(self.table))
        for argument, option, written in (
            ("add_stratum", roles.strata, self.strata),
            ("id", roles.group, groups or self.bars),
            ("offset", roles.offset, self.offsets),
        ):
            if option and written:
                raise MamiError(f"{argument}= and the formula both give this role. Keep one of the two.")
        if len(groups) + bool(self.bars) > 1:
            raise MamiError("formula: cluster() and frailty() take one grouping column, and go with no other.")
        if self.bars:
            roles = _with_groups(roles, family, "|", random_effects.from_formula(self.bars, self.table))
        for function, name in self.groups:
            roles = _with_groups(roles, family, function, RandomPart(name))
        return replace(roles, strata=roles.strata or tuple(dict.fromkeys(self.strata)))


def _with_groups(roles: Roles, family: Family, function: str, random: RandomPart) -> Roles:
    """`(1 | id)` is the family's usual meaning of `id`; `frailty(id)` and `cluster(id)` ask for their own."""
    name = random.group
    usual = family.grouping()
    usually_clusters = usual is not None and usual.kind == "cluster"
    if function == "frailty":
        if family.grouping(frailty=True) is None:
            raise MamiError(f"formula: frailty() is for Cox models. A random intercept is (1 | {name}).")
        return replace(roles, group=name, frailty=True)
    if function == "cluster":
        if roles.frailty:
            raise MamiError(f"formula: cluster({name}) does not go with frailty=True. Keep one of the two.")
        return replace(roles, group=name, robust=roles.robust or not usually_clusters)
    if not usually_clusters and (roles.robust or roles.sweights or roles.survey_strata):
        raise MamiError(
            f"formula: (1 | {name}) is a random intercept, which does not go with robust, sweights or survey_strata. "
            f"For errors that allow for the groups, write cluster({name})."
        )
    return replace(roles, **random._asdict())


def _plain_columns(call: Call, arguments: tuple[Expression, ...]) -> list[str]:
    names = []
    for part in arguments:
        if is_call(part, "factor", "as.factor", "C") and len(part.operands) == 1:
            part = part.operands[0]
        if isinstance(part, Name):
            names.append(part.name)
    if call.keywords or not names or len(names) < len(arguments):
        raise MamiError(
            f"formula: {deparse(call)} takes plain column names and no options. "
            "Add the grouping to the data as a column."
        )
    return names
