"""Tables and imputations from the files of R, Stata, SPSS, SAS and spreadsheets."""

from typing import Any

from mami.inputs.files.options import Options, checked_options
from mami.inputs.files.reader import read_files


def read(path: Any, **options: Any) -> Any:
    return read_files(path, checked_options(**(dict.fromkeys(Options.__annotations__) | options)))
