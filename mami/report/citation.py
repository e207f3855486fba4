"""`citation()`: what to cite, for the package or for one result."""

import textwrap
from typing import Any

from mami.checks import choice
from mami.errors import MamiError
from mami.report.sources import MAIN, SOURCES, software
from mami.version import __version__

# The results of functions that have one method each, by the name of their class.
_OF_OTHER_RESULTS = {
    "LaeResult": ("schomaker2012", "tibshirani1996", "friedman2010"),
    "MmaResult": ("hansen2007",),
    "JmaResult": ("hansen2007", "hansen2012"),
    "MataciResult": ("uvarov2019", "turek2012", "fletcher2012"),
    "MoptResult": ("zheng2017",),
}


class _Text(str):
    """Shows at a prompt as it prints."""

    def __repr__(self) -> str:
        return str(self)


def citation(format: Any = "text", result: Any = None) -> str:
    """How to cite the package, Schomaker and Heumann (2014), and the source of each method.

    Parameters
    ----------
    format
        "text" or "bibtex". A result may come first instead: `citation(fit)`, `citation(fit, "bibtex")`.
    result
        From `mami()`, `mataci()`, `lae()`, `mma()`, `jma()` or `mopt()`: list only the sources of its methods.

    Examples
    --------
    >>> import mami
    >>> "@article{schomaker2014," in mami.citation("bibtex")
    True
    """
    if hasattr(format, "_printout") and isinstance(result, str | None):
        format, result = "text" if result is None else result, format
    choice("format", format, ("text", "bibtex"))
    keys, version = list(SOURCES), __version__
    if hasattr(result, "_evidence"):
        from mami.report.paragraph import methods_paragraph

        keys, version = methods_paragraph(result._evidence).cited, result._evidence.versions.get("mami", version)
    elif result is not None:
        if type(result).__name__ not in _OF_OTHER_RESULTS:
            raise MamiError(f"result must come from mami() or one of its companions, not be a {type(result).__name__}.")
        keys = list(_OF_OTHER_RESULTS[type(result).__name__])
    first = {key: SOURCES[key][1] for key in keys if key == MAIN} | {"mami": software(version)}
    rest = {key: SOURCES[key] for key in keys if key != MAIN}
    if format == "bibtex":
        sources = first | {key: source for key, (_, source) in rest.items()}
        return _Text("\n\n".join(source.bibtex(key) for key, source in sources.items()) + "\n")
    lines = ["Please cite:", *(_indented(source.text()) for source in first.values())]
    lines += ["", "and the source of each method that you use:" if result is None else "and for its methods:"]
    for purpose, source in rest.values():
        lines.append(_indented(f"{purpose}: {source.text()}"))
    return _Text("\n".join(lines) + "\n")


def _indented(text: str) -> str:
    return textwrap.fill(text, 116, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False)
