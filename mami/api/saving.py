"""`load()`: a saved result, back as a `Result`."""

from mami.api.result import Result
from mami.api.table import FilePath
from mami.checks import accepts_dotted
from mami.results.storage import load_fitted


@accepts_dotted
def load(path: FilePath) -> Result:
    """Open a result that `save()` wrote, with this or any earlier version. Nothing in the file is run."""
    return Result(load_fitted(path))
