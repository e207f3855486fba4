"""Fills the templates. Every value is escaped for its format, so a template cannot forget to."""

import functools
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jinja2 import Environment

_GREEK = {
    "SMALL": (
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
    ),
    "CAPITAL": "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
}
_MATHEMATICS = {
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "∞": r"\infty",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "$": r"\$",
}
_TEXT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\N{EN DASH}": "--",
    "\N{REPLACEMENT CHARACTER}": "?",
}


@functools.cache
def _latex_spellings() -> dict[int, str]:
    mathematics = dict(_MATHEMATICS)
    for digit in range(10):
        mathematics[chr(ord("\N{SUBSCRIPT ZERO}") + digit)] = f"_{digit}"
    for case, names in _GREEK.items():
        for name in names.split():
            in_unicode = name.upper().replace("LAMBDA", "LAMDA")
            mathematics[unicodedata.lookup(f"GREEK {case} LETTER {in_unicode}")] = "\\" + name
    spellings = {sign: "\\" + sign for sign in "&%#_{}"}
    # In braces these are no argument of the line break before them, and form no ligature.
    spellings |= {sign: f"{{{sign}}}" for sign in "[]*"}
    spellings |= {sign: rf"\ensuremath{{{command}}}" for sign, command in mathematics.items()}
    return str.maketrans(spellings | _TEXT)


def latex_text(text: object) -> str:
    """Text that LaTeX prints as written. Greek letters and common signs are spelt so that pdfLaTeX knows them."""
    return "-{}".join(part.translate(_latex_spellings()) for part in str(text).split("-"))


@functools.cache
def _environment(latex: bool) -> "Environment":
    import jinja2

    for_html = jinja2.Environment(
        loader=jinja2.PackageLoader("mami.report"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        autoescape=True,
    )
    if not latex:
        return for_html
    # Braces and percent signs belong to LaTeX.
    return for_html.overlay(
        block_start_string="((*",
        block_end_string="*))",
        variable_start_string="<<",
        variable_end_string=">>",
        comment_start_string="((=",
        comment_end_string="=))",
        autoescape=False,
        finalize=latex_text,
    )


def render(template: str, **values: object) -> str:
    return _environment(template.endswith(".tex")).get_template(template).render(values)
