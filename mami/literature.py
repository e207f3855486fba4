"""A published source, as families, criteria and methods name theirs."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Source:
    """A published work that a method or family cites.

    `authors` reads "Family, Initials; Family, Initials". A name without a comma is that of a group.

    `key` is the BibTeX key, and `purpose` what the source is cited for. A detail that could not be checked is left out.
    """

    key: str
    purpose: str
    authors: str
    year: int | None
    title: str
    venue: str
    volume: str = ""
    pages: str = ""
    doi: str = ""
    kind: Literal["article", "book", "phdthesis", "misc"] = "article"
