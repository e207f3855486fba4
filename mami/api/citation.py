"""`citation()`: what to cite, for the package or for one result."""

from typing import Literal

from mami.api.citable import Citable
from mami.checks import accepts_dotted, choice
from mami.errors import MamiError
from mami.report.text.citation import as_bibtex, as_list_of_references
from mami.report.text.sources import SOURCES
from mami.version import __version__

Format = Literal["text", "bibtex"]


class _Text(str):
    """Shows at a prompt as it prints."""

    def __repr__(self) -> str:
        return str(self)


@accepts_dotted
def citation(format: Format | Citable = "text", result: Citable | Format | None = None) -> str:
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
    if isinstance(format, Citable) and isinstance(result, str | None):
        return citation(result or "text", format)
    choice("format", format, ("text", "bibtex"))
    if result is None:
        keys = list(SOURCES)
        version = __version__
        heading = "and the source of each method that you use:"
    elif isinstance(result, Citable):
        keys = result._sources()
        version = result._version()
        heading = "and for its methods:"
    else:
        raise MamiError(f"result must come from mami() or one of its companions, not be a {type(result).__name__}.")
    if format == "bibtex":
        return _Text(as_bibtex(keys, version))
    return _Text(as_list_of_references(keys, version, heading))
