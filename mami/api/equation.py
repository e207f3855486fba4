"""What `Result.equation()` returns."""

from mami.answers.equation import prediction_equation
from mami.api.table import FilePath, PaperTable
from mami.errors import warn
from mami.files import write_whole
from mami.report.answers.equation import calculator, equation_table
from mami.results.fitted import FittedAnalysis


class Equation(PaperTable):
    """A prediction model written out, with a worked example. It exports like any table, and as .xlsx it calculates.

    `to_frame(numbers=True)` has the unrounded coefficients and baseline hazards by term, in the formula's notation.
    """

    def __init__(self, fitted: FittedAnalysis, name: str, times: object) -> None:
        self._equation = prediction_equation(fitted, name, times)
        super().__init__(equation_table(fitted, name, self._equation))
        for note in self._equation.notes:
            warn(note)

    def _write(self, path: FilePath, suffix: str) -> None:
        if suffix == ".xlsx":
            write_whole(path, calculator(self._equation, self._content))
        else:
            super()._write(path, suffix)


def equation(fitted: FittedAnalysis, name: str, times: object) -> Equation:
    return Equation(fitted, name, times)
