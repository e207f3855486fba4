"""Reads R's expression syntax into a tree and writes it back. Nothing here runs the text."""

import math
import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import TypeGuard

from mami.errors import MamiError


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str | bool


@dataclass(frozen=True)
class Call:
    """A function call or an operator; brackets are the functions "(" and "{"."""

    function: str
    arguments: tuple["Expression", ...]
    keywords: tuple[tuple[str, "Expression"], ...] = ()

    @property
    def operands(self) -> tuple["Expression", ...]:
        """Its arguments, with and without names."""
        return (*self.arguments, *(value for _, value in self.keywords))

    def with_each(self, change: Callable[["Expression"], "Expression"]) -> "Call":
        """The call with every operand changed."""
        keywords = tuple((keyword, change(value)) for keyword, value in self.keywords)
        return Call(self.function, tuple(map(change, self.arguments)), keywords)


Expression = Name | Constant | Call

_MAX_DEPTH = 100
# A name is anything but space and ASCII punctuation, so that every script works without backticks.
_NAME = r"[^\s!-\-/:-@\[-^`{-~\x00-\x1f]+"
_PLAIN_NAME = re.compile(rf"(?!\.?[0-9]){_NAME}")
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)"""
    r"""|`(?P<quoted>(?:[^`\\]|\\.)*)`|(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
    r"""|(?P<package>(?:base|stats|splines|survival|rms)::)"""
    rf"""|(?P<operator>\*\*|&&|\|\||[<>=!]=|%in%|%%|%/%|[-+*/^~:|&!<>=(){{}}\[\],])|(?P<name>{_NAME}))""",
    re.DOTALL,
)
# R's precedence: the higher binds the tighter.
_BINARY = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    **dict.fromkeys(("%in%", "%%", "%/%"), 8),
    ":": 9,
    **dict.fromkeys(("^", "**"), 11),
}
_UNARY = {"~": 1, "!": 4, "-": 10, "+": 10}
_WORD_OPERATORS = {"and": "&&", "or": "||", "not": "!"}
_LOGICALS = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_NAMED_CONSTANTS: dict[str, float | bool] = {"T": True, "F": False, "Inf": math.inf}
_UNSPACED = ("^", "**", "/", ":", "%%", "%/%")
_CLOSING = {"(": ")", "{": "}"}


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    position: int


def parse(text: object, argument: str) -> Expression:
    """The tree of `text`; `argument` names it in an error."""
    if not isinstance(text, str):
        raise MamiError(f"{argument} must be text in R's notation, not {text!r}.")
    parser = _ExpressionParser(text, argument)
    expression = parser.expression(0, 0)
    parser.expect("")
    return expression


class _ExpressionParser:
    def __init__(self, text: str, argument: str) -> None:
        self.text = text
        self.argument = argument
        self.tokens = list(self._tokens())
        self.index = 0

    def _tokens(self) -> Iterator[_Token]:
        position = 0
        end = len(self.text.rstrip())
        while position < end:
            match = _TOKEN.match(self.text, position)
            if match is None:
                raise self._unexpected(len(self.text) - len(self.text[position:].lstrip()))
            kind = match.lastgroup or ""
            text = match[kind]
            start = match.end() - len(match[0].lstrip())
            if kind == "name" and text in _WORD_OPERATORS:
                yield _Token("operator", _WORD_OPERATORS[text], start)
            elif kind != "package":  # splines::ns is ns
                yield _Token(kind, text, start)
            position = match.end()
        yield _Token("operator", "", end)

    def _unexpected(self, position: int) -> MamiError:
        rest = self.text[position : position + 20].strip()
        where = "ends too early"
        if rest:
            where = f"cannot be read at {rest!r}"
        if rest.startswith("="):
            where += " (equality is written ==)"
        return MamiError(
            f"{self.argument}: {self.text[:200]!r} {where}. "
            "Check the brackets and operators, and put a name with spaces or symbols in `backticks`."
        )

    def _operator(self, ahead: int = 0) -> str | None:
        token = self.tokens[min(self.index + ahead, len(self.tokens) - 1)]
        if token.kind != "operator":
            return None
        return token.text

    def _accept(self, operator: str) -> bool:
        if self._operator() != operator:
            return False
        self.index += 1
        return True

    def expect(self, operator: str) -> None:
        if not self._accept(operator):
            raise self._unexpected(self.tokens[self.index].position)

    def expression(self, weakest: int, depth: int) -> Expression:
        left = self._operand(depth)
        operator = self._operator()
        while operator in _BINARY and _BINARY[operator] > weakest:
            precedence = _BINARY[operator]
            if operator in ("^", "**"):  # binds to the right
                precedence -= 1
            # A run of one operator is kept flat, so that a thousand terms need no deep recursion.
            operands = [left]
            while self._accept(operator):
                operands.append(self.expression(precedence, depth + 1))
            left = Call(operator, tuple(operands))
            depth += 1
            operator = self._operator()
        return left

    def _operand(self, depth: int) -> Expression:
        if depth > _MAX_DEPTH:
            raise MamiError(f"{self.argument} is nested more than {_MAX_DEPTH} deep. Write it more simply.")
        token = self.tokens[self.index]
        self.index += 1
        if token.kind == "number":
            return Constant(float(token.text.rstrip("L")))
        if token.kind == "text":
            return Constant(_unescape(token.text[1:-1]))
        if token.kind == "quoted":
            return Name(_unescape(token.text))
        if token.kind == "name":
            if self._accept("("):
                return self._call(token.text, depth + 1)
            if token.text in _LOGICALS:
                return Constant(_LOGICALS[token.text])
            return Name(token.text)
        if token.text in _UNARY:
            return Call(token.text, (self.expression(_UNARY[token.text], depth + 1),))
        if token.text == "[":  # Python's list is R's c()
            return self._call("c", depth + 1, closing="]")
        if token.text in _CLOSING:
            inner = self.expression(0, depth + 1)
            self.expect(_CLOSING[token.text])
            return Call(token.text, (inner,))
        raise self._unexpected(token.position)

    def _call(self, function: str, depth: int, closing: str = ")") -> Call:
        arguments: list[Expression] = []
        keywords: list[tuple[str, Expression]] = []
        while not self._accept(closing):
            if arguments or keywords:
                self.expect(",")
            token = self.tokens[self.index]
            if token.kind == "name" and self._operator(1) == "=":
                self.index += 2
                keywords.append((token.text, self.expression(0, depth)))
            else:
                arguments.append(self.expression(0, depth))
        return Call(function, tuple(arguments), tuple(keywords))


def _unescape(text: str) -> str:
    return re.sub(r"\\([\\`\"'])", r"\1", text)


def _quote(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def deparse(expression: Expression, quoted: bool = True) -> str:
    """The text that R would print. With `quoted`, odd names get backticks and the text parses back to the tree."""
    if isinstance(expression, Name):
        if quoted and not _is_plain(expression.name):
            return _quote(expression.name, "`")
        return expression.name
    if isinstance(expression, Constant):
        return _constant_text(expression.value)
    function = expression.function
    parts = [deparse(argument, quoted) for argument in expression.arguments]
    if function in _CLOSING:
        return function + parts[0] + _CLOSING[function]
    if function in _UNARY and len(parts) == 1:
        return function + parts[0]
    if function in _UNSPACED:
        return function.join(parts)
    if function in _BINARY:
        return f" {function} ".join(parts)
    parts += [f"{keyword} = {deparse(value, quoted)}" for keyword, value in expression.keywords]
    return f"{function}({', '.join(parts)})"


def _is_plain(name: str) -> bool:
    return bool(_PLAIN_NAME.fullmatch(name)) and name not in _WORD_OPERATORS and name not in _LOGICALS


def _constant_text(value: float | str | bool) -> str:
    if isinstance(value, str):
        return _quote(value, '"')
    if isinstance(value, bool):
        return str(value).upper()
    if value == math.inf:
        return "Inf"
    return repr(value).removesuffix(".0")


def is_call(expression: Expression, *functions: str) -> TypeGuard[Call]:
    return isinstance(expression, Call) and expression.function in functions


def names_in(*expressions: Expression) -> list[str]:
    """The columns that the expressions read, in order of appearance."""
    found: list[str] = []
    for expression in expressions:
        if isinstance(expression, Name):
            found.append(expression.name)
        elif isinstance(expression, Call):
            found += names_in(*expression.operands)
    return list(dict.fromkeys(found))


def without_brackets(expression: Expression) -> Expression:
    """`I(x / 10)` and `(x / 10)` as `x / 10`."""
    while is_call(expression, "I", "(") and len(expression.arguments) == 1:
        expression = expression.arguments[0]
    return expression


def with_constants(expression: Expression, columns: Container[str]) -> Expression:
    """`T`, `F` and `Inf` as R's constants, unless the data have columns of those names."""
    if isinstance(expression, Call):
        return expression.with_each(lambda operand: with_constants(operand, columns))
    if isinstance(expression, Name) and expression.name in _NAMED_CONSTANTS and expression.name not in columns:
        return Constant(_NAMED_CONSTANTS[expression.name])
    return expression
