"""Sources as they are cited: in a sentence, in a list of references, and for BibTeX."""

import textwrap
from collections.abc import Sequence

from mami.literature import Source
from mami.report.text.sources import MAIN, SOURCES, software
from mami.report.text.templating import latex_text
from mami.report.text.wording import and_joined

_VENUE_FIELDS = {"article": "journal", "book": "publisher", "phdthesis": "school", "misc": "howpublished"}
_WIDTH = 116


def short_reference(source: Source) -> str:
    """'Schomaker and Heumann 2014'."""
    surnames = [author.partition(",")[0] for author in source.authors.split("; ")]
    if len(surnames) > 2:
        return f"{surnames[0]} et al. {source.year}"
    return f"{and_joined(surnames)} {source.year}"


def reference(source: Source) -> str:
    who = and_joined(source.authors.split("; "))
    if source.year:
        who += f" ({source.year})"
    where = f"{source.venue} {source.volume}".strip()
    if source.kind == "phdthesis":
        where = f"PhD thesis, {where}"
    if source.pages:
        where += f", {source.pages}"
    title = source.title if source.title.endswith("?") else f"{source.title}."
    text = f"{who}. {title} {where}."
    if source.doi:
        text += f" doi:{source.doi}"
    return text


def _bibtex_entry(source: Source) -> str:
    authors = [name if "," in name else f"{{{name}}}" for name in source.authors.split("; ")]
    fields = {
        "author": " and ".join(authors).replace("é", r"{\'e}"),
        "title": f"{{{source.title}}}",  # or BibTeX would take the capitals from Cox and AIC
        _VENUE_FIELDS[source.kind]: latex_text(source.venue).replace("-{}", "-"),
        "year": source.year,
        "volume": source.volume,
        "pages": source.pages.replace("-", "--"),
        "doi": source.doi,
    }
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
    return f"@{source.kind}{{{source.key},\n{lines}}}"


def _first_and_rest(keys: Sequence[str], version: str) -> tuple[list[Source], list[Source]]:
    """The method's own paper and the software lead the list."""
    first = [SOURCES[MAIN]] if MAIN in keys else []
    return [*first, software(version)], [SOURCES[key] for key in keys if key != MAIN]


def as_bibtex(keys: Sequence[str], version: str) -> str:
    first, rest = _first_and_rest(keys, version)
    return "\n\n".join(map(_bibtex_entry, [*first, *rest])) + "\n"


def as_list_of_references(keys: Sequence[str], version: str, heading_of_rest: str) -> str:
    first, rest = _first_and_rest(keys, version)
    lines = ["Please cite:", *(_indented(reference(source)) for source in first)]
    if rest:
        lines += ["", heading_of_rest]
        lines += [_indented(f"{source.purpose}: {reference(source)}") for source in rest]
    return "\n".join(lines) + "\n"


def _indented(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False)
