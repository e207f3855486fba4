"""Reads R's expression syntax into a tree and writes it back. Nothing here runs the text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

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


Expression = Name | Constant | Call

_MAX_DEPTH = 100
# A name is anything but space and ASCII punctuation, so that every script works without backticks.
_NAME = r"[^\s!-\-/:-@\[-^`{-~\x00-\x1f]+"
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)"""
    r"""|`(?P<quoted>(?:[^`\\]|\\.)*)`|(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
    rf"""|(?P<operator>\*\*|&&|\|\||[<>=!]=|%in%|%%|%/%|[-+*/^~:|&!<>=(){{}},])|(?P<name>{_NAME}))""",
    re.DOTALL,
)
# R's precedence, weakest first.
_BINARY = {
    operator: level
    for level, operators in enumerate(
        ("~", "| ||", "& &&", "", "== != < > <= >=", "+ -", "* /", "%in% %% %/%", ":", "", "^ **"), start=1
    )
    for operator in operators.split()
}
_UNARY = {"~": 1, "!": 4, "-": 10, "+": 10}
_WORD_OPERATORS = {"and": "&&", "or": "||", "not": "!"}
_LOGICALS = {"TRUE": True, "FALSE": False, "True": True, "False": False}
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
    parser = _Parser(text, argument)
    expression = parser.expression(0, 0)
    parser.expect("")
    return expression


class _Parser:
    def __init__(self, text: str, argument: str) -> None:
        self.text, self.argument = text, argument
        self.tokens = list(self._tokens())
        self.index = 0

    def _tokens(self) -> Iterator[_Token]:
        position, end = 0, len(self.text.rstrip())
        while position < end:
            match = _TOKEN.match(self.text, position)
            if match is None:
                raise self._unexpected(len(self.text) - len(self.text[position:].lstrip()))
            kind = match.lastgroup or ""
            text = match[kind]
            if kind == "name" and text in _WORD_OPERATORS:
                kind, text = "operator", _WORD_OPERATORS[text]
            yield _Token(kind, text, match.end() - len(match[0].lstrip()))
            position = match.end()
        yield _Token("operator", "", end)

    def _unexpected(self, position: int) -> MamiError:
        rest = self.text[position : position + 20].strip()
        where = f"cannot be read at {rest!r}" if rest else "ends too early"
        return MamiError(
            f"{self.argument}: {self.text[:200]!r} {where}. "
            "Check the brackets and operators, and put a name with spaces or symbols in `backticks`."
        )

    def _operator(self, ahead: int = 0) -> str | None:
        token = self.tokens[min(self.index + ahead, len(self.tokens) - 1)]
        return token.text if token.kind == "operator" else None

    def _accept(self, operator: str) -> bool:
        found = self._operator() == operator
        self.index += found
        return found

    def expect(self, operator: str) -> None:
        if not self._accept(operator):
            raise self._unexpected(self.tokens[self.index].position)

    def expression(self, weakest: int, depth: int) -> Expression:
        left = self._operand(depth)
        while (operator := self._operator()) in _BINARY and _BINARY[operator] > weakest:
            self.index += 1
            binds_right = operator in ("^", "**")
            right = self.expression(_BINARY[operator] - binds_right, depth + 1)
            # A run of one operator is kept flat, so that a thousand terms need no deep recursion.
            if isinstance(left, Call) and left.function == operator and len(left.arguments) > 1:
                left = Call(operator, (*left.arguments, right))
            else:
                left, depth = Call(operator, (left, right)), depth + 1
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
            return Constant(_LOGICALS[token.text]) if token.text in _LOGICALS else Name(token.text)
        if token.text in _UNARY:
            return Call(token.text, (self.expression(_UNARY[token.text], depth + 1),))
        if token.text in _CLOSING:
            inner = self.expression(0, depth + 1)
            self.expect(_CLOSING[token.text])
            return Call(token.text, (inner,))
        raise self._unexpected(token.position)

    def _call(self, function: str, depth: int) -> Call:
        arguments: list[Expression] = []
        keywords: list[tuple[str, Expression]] = []
        while not self._accept(")"):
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
        name = expression.name
        plain = re.fullmatch(rf"(?!\.?[0-9]){_NAME}", name) and name not in (*_WORD_OPERATORS, *_LOGICALS)
        return name if plain or not quoted else _quote(name, "`")
    if isinstance(expression, Constant):
        value = expression.value
        if isinstance(value, str):
            return _quote(value, '"')
        return str(value).upper() if isinstance(value, bool) else repr(value).removesuffix(".0")
    function, parts = expression.function, [deparse(argument, quoted) for argument in expression.arguments]
    if function in _CLOSING:
        return function + parts[0] + _CLOSING[function]
    if function in _UNARY and len(parts) == 1:
        return function + parts[0]
    if function in _BINARY:
        return (function if function in _UNSPACED else f" {function} ").join(parts)
    parts += [f"{keyword} = {deparse(value, quoted)}" for keyword, value in expression.keywords]
    return f"{function}({', '.join(parts)})"


def is_call(expression: Expression, *functions: str) -> bool:
    return isinstance(expression, Call) and expression.function in functions


def names_in(*expressions: Expression) -> list[str]:
    """The columns that the expressions read, in order of appearance."""
    found: list[str] = []
    for expression in expressions:
        if isinstance(expression, Name):
            found.append(expression.name)
        elif isinstance(expression, Call):
            found += names_in(*expression.arguments, *(value for _, value in expression.keywords))
    return list(dict.fromkeys(found))


_SPELLINGS = {"**": "^", "{": "I", "C": "factor", "as.factor": "factor"}


def in_r_spelling(expression: Expression) -> Expression:
    """Python's `x**2`, `{x + 1}`, `C(x)` and `np.log(x)` as R writes them."""
    if not isinstance(expression, Call):
        return expression
    return Call(
        _SPELLINGS.get(expression.function, expression.function.removeprefix("np.")),
        tuple(map(in_r_spelling, expression.arguments)),
        tuple((keyword, in_r_spelling(value)) for keyword, value in expression.keywords),
    )
