"""The full model from a formula. formulaic does the algebra of terms, on placeholders, and so evaluates nothing."""

from dataclasses import dataclass, field, replace

from mami.checks import column_names
from mami.design.expression import Call, Constant, Expression, Name, deparse, in_r_spelling, is_call, names_in, parse
from mami.design.options import NO_ROLES, Roles
from mami.design.terms import FullModel, as_variable
from mami.errors import MamiError
from mami.inputs.table import Table

_MAX_TERMS = 20_000
_SPECIALS = ("strata", "cluster", "frailty", "offset")


def model_from_formula(
    formula: object, table: Table, family: str, roles: Roles = NO_ROLES, usual_family: str = "gaussian"
) -> FullModel:
    """Read a formula as R does. `Surv()` turns the caller's default, `usual_family`, into Cox."""
    tree = parse(formula, "formula")
    if not isinstance(tree, Call) or tree.function != "~" or len(tree.arguments) != 2:
        raise MamiError(f"formula must have the form 'outcome ~ terms', but is {formula!r}.")
    left, right = tree.arguments
    family, outcomes = _outcomes(in_r_spelling(left), family, usual_family)
    column_names("formula", names_in(*outcomes), list(table))
    specials = _Specials()
    right = specials.take_from(right)
    roles = specials.merged_with(roles, family, table)
    # An offset's columns stay out of "." only when they are the offset itself.
    taken = {*names_in(*outcomes), *roles.columns, *(one.name for one in specials.offsets if isinstance(one, Name))}
    algebra = _Algebra(table, [name for name in table if name not in taken])
    products, intercept = algebra.expand(right)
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
            f"formula: {deparse(left)} is not supported. Write Surv(time, event): "
            "right-censored times, without a start time."
        )
    return "cox", outcomes


@dataclass
class _Specials:
    """The parts of a formula that are no terms."""

    strata: list[str] = field(default_factory=list)
    groups: list[tuple[str, str]] = field(default_factory=list)
    offsets: list[Expression] = field(default_factory=list)

    def take_from(self, node: Expression) -> Expression:
        """The sum without its specials."""
        if not isinstance(node, Call):
            return node
        if node.function in ("+", "(") or (node.function == "-" and len(node.arguments) > 1):
            added = len(node.arguments) if node.function != "-" else 1
            return Call(node.function, (*map(self.take_from, node.arguments[:added]), *node.arguments[added:]))
        if node.function == "|":
            if len(node.arguments) != 2 or node.arguments[0] != Constant(1.0):
                raise MamiError(f"formula: ({deparse(node)}) is not supported. Only a random intercept is: (1 | id).")
            self.groups += [("|", name) for name in _plain_columns(node, node.arguments[1:])]
        elif node.function == "offset" and len(node.arguments) == 1:
            self.offsets.append(in_r_spelling(node.arguments[0]))
        elif node.function == "strata":
            self.strata += _plain_columns(node, node.arguments)
        elif node.function in ("cluster", "frailty"):
            self.groups += [(node.function, name) for name in _plain_columns(node, node.arguments)]
        else:
            return node
        return Call("+", ())

    def merged_with(self, roles: Roles, family: str, table: Table) -> Roles:
        groups = [name for _, name in self.groups]
        column_names("formula", [*self.strata, *groups, *names_in(*self.offsets)], list(table))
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
                raise MamiError(f"formula: {function}() is for Cox models. A random intercept is (1 | {name}).")
            roles = replace(roles, group=name, frailty=roles.frailty or function == "frailty")
        return replace(roles, strata=roles.strata or tuple(dict.fromkeys(self.strata)))


def _plain_columns(call: Call, arguments: tuple[Expression, ...]) -> list[str]:
    inner = [part.arguments if isinstance(part, Call) and part.function == "factor" else (part,) for part in arguments]
    names = [part[0].name for part in inner if len(part) == 1 and isinstance(part[0], Name)]
    if call.keywords or not names or len(names) < len(arguments):
        raise MamiError(f"formula: {deparse(call)} takes plain column names. Add the grouping to the data as a column.")
    return names


class _Algebra:
    """Rewrites the right side with a placeholder for each variable."""

    def __init__(self, table: Table, others: list[str]) -> None:
        self.table, self.others = table, others
        self.placeholders: dict[Expression, str] = {}

    def expand(self, right: Expression) -> tuple[list[list[Expression]], bool]:
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        text, size = self._write(right)
        if size > _MAX_TERMS:
            raise MamiError(f"formula: it expands to more than {_MAX_TERMS:,} terms. Ask for fewer interactions.")
        try:
            terms = [[factor.expr for factor in term.factors] for term in Formula(text or "1")]
        except (FormulaicError, RecursionError) as error:
            raise MamiError(f"formula: {deparse(right)[:200]} is not a sum of terms. Put arithmetic in I().") from error
        variables = {placeholder: variable for variable, placeholder in self.placeholders.items()}
        products = [[variables[name] for name in term if name != "1"] for term in terms]
        return [product for product in products if product], ["1"] in terms

    def _write(self, node: Expression) -> tuple[str, int]:
        """The text for formulaic, and a bound on its number of terms."""
        if node == Name(".") and "." not in self.table:
            return self._write(Call("(", (Call("+", tuple(map(Name, self.others))),)))
        if isinstance(node, Constant):
            if node.value not in (0, 1):
                raise MamiError(
                    f"formula: {deparse(node)} is no term. Put arithmetic in I(), and names in `backticks`."
                )
            return str(int(node.value)), 1
        if isinstance(node, Call) and node.function in ("^", "**"):
            return self._power(node)
        if isinstance(node, Call) and node.function in ("+", "-", "*", "/", ":", "%in%", "("):
            return self._operation(node)
        if is_call(node, *_SPECIALS, "|", "||", "~"):
            raise MamiError(f"formula: {deparse(node)} can only be added with +, not used in a product or removed.")
        if isinstance(node, Call) and node.function[0] in "!&<>=%":  # these would swallow the terms after them
            raise MamiError(f"formula: {deparse(node)[:200]} is no term. Put arithmetic and comparisons in I().")
        variable = as_variable(node, self.table, "formula")
        return self.placeholders.setdefault(variable, f"v{len(self.placeholders)}"), 1

    def _operation(self, node: Call) -> tuple[str, int]:
        written = [self._write(argument) for argument in node.arguments]
        texts, sizes = [text for text, _ in written], [size for _, size in written]
        if node.function == "(":
            return texts[0] and f"({texts[0]})", sizes[0]
        if node.function == "-":
            return "-" + texts[0] if len(texts) == 1 else " - ".join(texts), sum(sizes)
        if node.function == "+":
            return " + ".join(filter(None, texts)), sum(sizes)
        size = sizes[0]
        for other in sizes[1:]:
            size = size * other + (size + other if node.function in ("*", "/") else 0)
        return f" {node.function} ".join(texts), size

    def _power(self, node: Call) -> tuple[str, int]:
        base, exponent = node.arguments
        if not is_call(base, "(") and base != Name("."):
            if node.function == "**":
                return self._write(Call("I", (node,)))
            raise MamiError(
                f"formula: R reads {deparse(node)} as just {deparse(base)}. For the power write I({deparse(node)})."
            )
        if not isinstance(exponent, Constant) or exponent.value not in range(1, 21):
            raise MamiError(f"formula: the power in {deparse(node)} must be a whole number. Put arithmetic in I().")
        text, size = self._write(base)
        order = min(int(exponent.value), max(size, 1))
        return f"{text}**{order}", size**order // order
