"""Formulas as formulaic and patsy write them, turned into R's spelling. Nothing here runs the text."""

import sys
from dataclasses import replace
from typing import Any

from mami.design.expression import Call, Constant, Expression, Name, deparse, is_call, parse, without_brackets
from mami.errors import MamiError

_FUNCTIONS = {
    "**": "^",
    "{": "I",
    "as.factor": "factor",
    "as.ordered": "ordered",
    "np.ceil": "ceiling",
    "np.maximum": "pmax",
    "np.minimum": "pmin",
    "np.where": "ifelse",
}
_TREATMENT = ("Treatment", "contr.treatment")


def in_r_spelling(expression: Expression) -> Expression:
    """Python's `x**2`, `{x + 1}`, `np.log(x)`, `Q("x")` and `C(x, Treatment("b"))` as R writes them."""
    if not isinstance(expression, Call):
        return expression
    call = with_quoted_names(expression)
    if not isinstance(call, Call):
        return call
    call = call.with_each(in_r_spelling)
    if call.function == "C":
        return _as_factor(call)
    return replace(call, function=_FUNCTIONS.get(call.function, call.function.removeprefix("np.")))


def with_quoted_names(expression: Expression) -> Expression:
    """Each `Q("body weight")` as the name that it quotes."""
    if not isinstance(expression, Call):
        return expression
    if expression.function != "Q":
        return expression.with_each(with_quoted_names)
    quoted = next(iter(expression.operands), None)
    if len(expression.operands) != 1 or not isinstance(quoted, Constant) or not isinstance(quoted.value, str):
        raise MamiError(f'{deparse(expression)[:200]} must quote one column\'s name, as in Q("body weight").')
    return Name(quoted.value)


def _as_factor(call: Call) -> Expression:
    """`C(x, contrasts, levels=)`. A list in the place of the contrasts gives the levels, as it does in factor()."""
    keywords = dict(call.keywords)
    arguments = list(call.arguments)
    contrasts = keywords.pop("contrasts", None) or keywords.pop("contrast", None)
    if contrasts is None and len(arguments) > 1 and not is_call(arguments[1], "c", ":", "seq"):
        contrasts = arguments.pop(1)
    factor = Call("factor", tuple(arguments), tuple(keywords.items()))
    if contrasts is None or (isinstance(contrasts, Name) and contrasts.name in _TREATMENT):
        return factor
    if not is_call(contrasts, *_TREATMENT):
        raise MamiError(
            f"{deparse(call)[:200]} is not supported: factors are compared with a reference level, which "
            'C(x, Treatment("b")) chooses. For other comparisons use contrast() on the result.'
        )
    if not contrasts.operands:
        return factor
    level = _level_named_by(contrasts.operands[0])
    if level is None or len(contrasts.operands) > 1:
        raise MamiError(f'{deparse(call)[:200]} must name one reference level, as in C(x, Treatment("b")).')
    return Call("relevel", (factor,), (("ref", Constant(level)),))


def _level_named_by(reference: Expression) -> str | None:
    """A number is a level here, whereas R's relevel() takes it for a position."""
    if isinstance(reference, Constant) and isinstance(reference.value, str):
        return reference.value
    if isinstance(reference, Constant):
        return deparse(reference)
    if is_call(reference, "-") and len(reference.operands) == 1 and isinstance(reference.operands[0], Constant):
        return deparse(reference)
    return None


def formula_text(formula: Any) -> Any:
    """A `formulaic.Formula` as text; anything else as it is. Its own `str()` loses the intercept and the quoting."""
    formulaic = sys.modules.get("formulaic")
    if formulaic is None or not isinstance(formula, formulaic.Formula):
        return formula
    sides = [getattr(formula, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        raise MamiError("formula must have the form 'outcome ~ terms', in one part. Write groups as text: (1 | id).")
    outcomes, terms = ([_term_text(term) for term in side or ()] for side in sides)
    left = ", ".join(outcomes)
    if len(outcomes) > 1:
        left = f"cbind({left})"
    if "1" not in terms:
        terms.insert(0, "0")
    return f"{left} ~ {' + '.join(terms)}"


def _term_text(term: Any) -> str:
    return ":".join(map(_factor_text, term.factors))


def _factor_text(factor: Any) -> str:
    if factor.eval_method.value == "lookup":
        return deparse(Name(factor.expr))
    expression = parse(factor.expr, "formula")
    if isinstance(expression, Call) and not expression.function[0].isalpha():  # formulaic has dropped its braces
        return f"I({deparse(without_brackets(expression))})"
    return str(factor.expr)
