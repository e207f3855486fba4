"""Notes and errors in the command's own words: flags in place of Python's keywords and methods."""

import ast
import re
import shlex
import sys
from typing import Any

from mami.cli.flags import FLAGS, dashed
from mami.errors import MamiError

_METHODS = {
    "contrast": "--contrast",
    "describe": "--describe",
    "effect": "--effect",
    "equation": "--equation",
    "missing_table": "--missing-table",
    "plot": "--plot",
    "predict": "--predict",
    "shift": "--shift",
    "tests": "--tests",
    "validate": "--validate",
    "mami": "mami",
    "smcfcs": "--impute smcfcs",
    "mice": "--impute mice",
    "amelia": "--impute amelia",
}
# A method's keywords that have a flag of another name. "" is the method's own flag.
_KEYWORDS = {
    ("validate", "B"): "validate_B",
    ("effect", "B"): "effect_B",
    ("contrast", "B"): "effect_B",
    ("plot", "kind"): "",
    ("missing_table", "kind"): "",
    ("predict", "newdata"): "",
    ("validate", "newdata"): "validate_on",
    ("shift", "where"): "shift_where",
}
_PHRASES = {
    r"tests\(kind=['\"]proportional['\"]\)": "--proportional",
    r"(?:save\((?:path, )?)?\bdata=False\)?": "--no-data",
    r"(?<!\()\bnewdata=?": "the new data",
    r"(?<!\()\bkind=": "plot=",
    r"Share save\(\) instead": "Share a .mami file with --no-data instead",
    r"save\(\) wrote": "mami wrote",
    r"(?: For data files use read\(\)\.|, or pass a function|; if imputed, use logs= or bounds=)": "",
    r": \(column - column\.min\(\)\)\.dt\.days": "",
    r"(?:, | or )a scikit-learn imputer or a function(?: `?\(frame, m, rng\) -> list of frames`?)?": "",
    r"[;,]? or pass what amelia\(\), mice\(\) or read\(\) gave": "",
    r", or pass a list of data frames": ", or give one file for each",
    r"make it a category,? or read the file with|make it missing, or read the file with|read the file with": "give",
    r"Read the file with": "Give",
    r", or store the column as dates": "",
    r"[Cc]onvert it (?:in the data, )?with pandas\.to_numeric(?:\(\))?": "Save it as numbers",
    r"replace it with NaN": "give it in na_values=",
    r"\bX (?=holds|does|is|has)": "the input ",
}
_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
_VALUE = (
    rf"(?:{_QUOTED}|-?\d+(?:\.\d+)?(?:e-?\d+)?|True|False|\[(?:{_QUOTED}|[^\]'\"])*\]|\{{(?:{_QUOTED}|[^}}'\"])*\}}"
    r"|\([-\d., ]+\))"
)
_KEYWORD = re.compile(rf"(?P<name>\w+)=(?!=)(?P<value>{_VALUE})?")
_PARTS = re.compile(
    rf"(?P<quoted>{_QUOTED})"
    r"|(?<![\w.])(?:fit\.|result\.|imputed\.|mami\.)?(?P<function>[\w.]+)\((?P<arguments>(?:[^()]|\([^()]*\))*)\)"
    rf"|(?<![\w-]){_KEYWORD.pattern}"
    r"|[Tt]he options? (?P<options>\w+(?: and (?:sep|header)\b)?)"
    r"|(?<=: )(?P<argument>\w+)(?=: )"
    r"|(?:^|(?<=\. ))(?P<subject>\w+)"
    r"(?=[:,] | (?:must|has|have|is|names|applies|needs|takes|gives|goes|and|does|cannot)\b)"
    r"|(?<![\w.-])(?P<word>[A-Za-z]+_\w+)"
)


class CommandError(MamiError):
    """An error that is in the command's words already."""


class Notes:
    """Prints each note once, as the `showwarning` of Python's warnings."""

    def __init__(self) -> None:
        self.shown: set[str] = set()

    def __call__(self, message: object, *where: object, **more: object) -> None:
        if str(message) not in self.shown:
            self.shown.add(str(message))
            print(f"mami: note: {in_flags(str(message))}", file=sys.stderr)


def in_flags(message: str, method: str | None = None) -> str:
    """A message of the library, raised by the result's `method`, as the command says it.

    Quoted text and formulas stay as they are.
    """
    for (owner, keyword), name in _KEYWORDS.items():
        if owner == method:
            message = re.sub(rf"(?<![\w(]){keyword}(?==| must)", name or method, message)
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _PARTS.sub(_part, message)


def _part(match: re.Match[str]) -> str:
    if match["function"] in _METHODS:
        return _call(match["function"], match["arguments"])
    if match["name"] in FLAGS:
        return _flag(match["name"], match["value"])
    names = (match["options"] or match["argument"] or match["subject"] or match["word"] or "").split(" and ")
    if all(name in FLAGS for name in names):
        return " and ".join(map(dashed, names))
    return match[0]


def _call(method: str, arguments: str) -> str:
    words = [_METHODS[method]]
    first = re.match(_QUOTED, arguments)
    if first:
        words += _words(ast.literal_eval(first[0]))
    for keyword in _KEYWORD.finditer(arguments):
        name = _KEYWORDS.get((method, keyword["name"]), keyword["name"])
        if name in ("", method):
            words += _flag("plot", keyword["value"]).split(" ", 1)[1:]
        elif name in FLAGS:
            words.append(_flag(name, keyword["value"]))
    return " ".join(words)


def _flag(name: str, value: str | None) -> str:
    flag = dashed(name)
    if value in (None, "True"):
        return flag
    if value == "False":
        return f"--no-{flag[2:]}"
    try:
        return " ".join([flag, *_words(ast.literal_eval(value))])
    except (ValueError, SyntaxError):
        return f"{flag} {value}"


def _words(value: Any) -> list[str]:
    """A value as it is typed in a shell."""
    if isinstance(value, dict):
        lists = {key: part if isinstance(part, list) else [part] for key, part in value.items()}
        return [shlex.quote(f"{key}={','.join(map(str, parts))}") for key, parts in lists.items()]
    if isinstance(value, list | tuple):
        return [shlex.quote(str(part)) for part in value] or ["none"]
    return [shlex.quote(str(value))]
