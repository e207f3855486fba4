"""What the plots take from the answers."""

from collections.abc import Sequence

from mami.answers.term_tests import selection_frequency
from mami.answers.validation.validate import assessment_of
from mami.errors import warn
from mami.report.answers.performance import calibration_illustration
from mami.report.tables.content import Illustration
from mami.results.fitted import FittedAnalysis

__all__ = ["calibration", "selection_frequency", "warn_of"]


def warn_of(notes: Sequence[str]) -> None:
    for note in notes:
        warn(note)


def calibration(
    fitted: FittedAnalysis, name: str, newdata: object, time: float | None
) -> tuple[Illustration, list[str]]:
    return calibration_illustration(fitted, name, assessment_of(fitted, name, newdata, time))
