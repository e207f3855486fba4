"""Fills the templates. Every value is escaped for its format, so a template cannot forget to."""

import functools
import unicodedata
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_MATHEMATICS = {
    "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": r"\times", "∞": r"\infty", "≤": r"\leq", "≥": r"\geq",
    "$": r"\$", "≠": r"\neq", "≈": r"\approx", **{chr(0x2080 + digit): f"_{digit}" for digit in range(10)},
    **{
        unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"): "\\" + name
        for case, names in (("SMALL", _GREEK), ("CAPITAL", _GREEK_CAPITALS))
        for name in names.split()
    },
}  # fmt: skip
_LATEX = str.maketrans({
    **{sign: "\\" + sign for sign in "&%#_{}"},
    # In braces these are no argument of the line break before them, and form no ligature.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{sign: rf"\ensuremath{{{command}}}" for sign, command in _MATHEMATICS.items()},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "\N{EN DASH}": "--",
    "\N{REPLACEMENT CHARACTER}": "?",
})  # fmt: skip


def latex_text(text: object) -> str:
    """Text that LaTeX prints as written. Greek letters and common signs are spelt so that pdfLaTeX knows them."""
    return "-{}".join(part.translate(_LATEX) for part in str(text).split("-"))


@functools.cache
def _environment(latex: bool) -> Environment:
    syntax: dict[str, Any] = {"autoescape": True}
    if latex:  # braces and percent signs belong to LaTeX
        syntax = {
            "block_start_string": "((*", "block_end_string": "*))", "variable_start_string": "<<",
            "variable_end_string": ">>", "comment_start_string": "((=", "comment_end_string": "=))",
            "finalize": latex_text,
        }  # fmt: skip
    loader = PackageLoader("mami.report")
    return Environment(
        loader=loader,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **syntax,
    )


def render(template: str, **values: Any) -> str:
    return _environment(template.endswith(".tex")).get_template(template).render(values)
