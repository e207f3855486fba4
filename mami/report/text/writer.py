"""What the sentences of one methods paragraph share."""

from mami.literature import Source
from mami.report.text.citation import short_reference
from mami.report.text.naming import Names
from mami.report.text.sources import SOURCES
from mami.report.text.wording import capitalised
from mami.results.fitted import FittedAnalysis


class Writer:
    """The analysis, its readable names, and the keys of the sources that have been cited so far."""

    def __init__(self, fitted: FittedAnalysis, names: Names) -> None:
        self.fitted = fitted
        self.setup = fitted.setup
        self.names = names
        self.cited: list[str] = []

    def cite(self, *sources: Source | str) -> str:
        """'(Cox 1972; Rubin 1987)', from sources or their keys."""
        keys = [source if isinstance(source, str) else source.key for source in sources]
        self.cited += keys
        return f"({'; '.join(short_reference(SOURCES[key]) for key in keys)})"

    def in_each_set(self, sentence: str) -> str:
        if self.setup.M > 1:
            return f"In each imputed data set, {sentence}"
        return capitalised(sentence)
