"""What every result class shares: it prints, and it knows its sources."""

from mami.report.text.display import Printable
from mami.version import __version__


class Citable(Printable):
    def _sources(self) -> list[str]:
        """Keys of the works to cite."""
        raise NotImplementedError

    def _version(self) -> str:
        """Of the package that made it."""
        return __version__
