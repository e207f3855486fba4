"""The full model from a formula: its outcome, its terms, and the parts that are no terms."""

from dataclasses import dataclass, field, replace

from mami.checks import column_names
from mami.design.algebra import NOTHING, expand
from mami.design.expression import Call, Constant, Expression, Name, deparse, is_call, names_in, parse
from mami.design.options import NO_ROLES, Roles
from mami.design.terms import FullModel, as_variable, checked_expression
from mami.errors import MamiError
from mami.inputs.table import Table


def model_from_formula(
    formula: object, table: Table, family: str, roles: Roles = NO_ROLES, usual_family: str = "gaussian"
) -> FullModel:
    """Read a formula as R does. `Surv()` turns the caller's default, `usual_family`, into Cox."""
    tree = parse(formula, "formula")
    if not isinstance(tree, Call) or tree.function != "~" or len(tree.arguments) != 2:
        raise MamiError(f"formula must have the form 'outcome ~ terms', but is {formula!r}.")
    left, right = tree.arguments
    family, outcomes = _outcomes(checked_expression(left, table, "formula"), family, usual_family)
    specials = _Specials(table)
    right = specials.take_from(right)
    roles = specials.merged_with(roles, family)
    # An offset's columns stay out of "." only when they are the offset itself.
    taken = {*names_in(*outcomes), *roles.columns, *(one.name for one in specials.offsets if isinstance(one, Name))}
    products, intercept = expand(right, table, dot=[name for name in table if name not in taken])
    responses = tuple(as_variable(one, table, "formula") if family == "binomial" else one for one in outcomes)
    return roles.full_model(family, responses, products, intercept, specials.offsets)


def _outcomes(left: Expression, family: str, usual_family: str) -> tuple[str, tuple[Expression, ...]]:
    if not isinstance(left, Call) or left.function not in ("Surv", "cbind"):
        return family, (left,)
    if left.function == "cbind":
        if family != "gaussian" or left.keywords:
            raise MamiError(f"formula: {deparse(left)} gives several outcomes, which needs model='gaussian'.")
        return family, left.arguments
    if family not in (usual_family, "cox"):
        raise MamiError(f"formula: Surv() means a Cox model, but the model is {family!r}. Use 'cox', or one outcome.")
    keywords = dict(left.keywords)
    outcomes = (*left.arguments, *(keywords.pop(name) for name in ("time", "event") if name in keywords))
    if len(outcomes) != 2 or keywords or (left.arguments and "time" in dict(left.keywords)):
        raise MamiError(
            f"formula: {deparse(left)} is not supported: only Surv(time, event) is. Leaving out a start time "
            "would fit another model, with biased hazard ratios."
        )
    return "cox", outcomes


@dataclass
class _Specials:
    """The parts of a formula that are no terms."""

    table: Table
    strata: list[str] = field(default_factory=list)
    groups: list[tuple[str, str]] = field(default_factory=list)
    offsets: list[Expression] = field(default_factory=list)

    def take_from(self, node: Expression) -> Expression:
        """The sum without its specials."""
        if not isinstance(node, Call):
            return node
        if node.function in ("+", "("):
            return node.with_each(self.take_from)
        if node.function == "-" and len(node.arguments) > 1:
            return Call("-", (self.take_from(node.arguments[0]), *node.arguments[1:]))
        if node.function == "|":
            if len(node.arguments) != 2 or node.arguments[0] != Constant(1.0):
                raise MamiError(
                    f"formula: ({deparse(node)[:200]}) is not supported. Only a random intercept is, (1 | id), and "
                    "it is no substitute: without a random slope, that variable's standard error may be too small. "
                    "For 'a or b' write I(a | b)."
                )
            self.groups += [("|", name) for name in _plain_columns(node, node.arguments[1:])]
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

    def merged_with(self, roles: Roles, family: str) -> Roles:
        groups = [name for _, name in self.groups]
        column_names("formula", [*self.strata, *groups], list(self.table))
        for argument, option, written in (
            ("add_stratum", roles.strata, self.strata),
            ("id", roles.group, groups),
            ("offset", roles.offset, self.offsets),
        ):
            if option and written:
                raise MamiError(f"{argument}= and the formula both give this role. Keep one of the two.")
        if len(groups) > 1:
            raise MamiError(f"formula: only one grouping column is supported, but it has {len(groups)}.")
        for function, name in self.groups:
            if function != "|" and family != "cox":
                raise MamiError(
                    f"formula: {function}() is for Cox models. (1 | {name}) gives a random intercept, whose "
                    "coefficients compare rows of one group."
                )
            roles = replace(roles, group=name, frailty=roles.frailty or function == "frailty")
        return replace(roles, strata=roles.strata or tuple(dict.fromkeys(self.strata)))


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
            "Add the grouping to the data as a column; nested groups are not supported."
        )
    return names
