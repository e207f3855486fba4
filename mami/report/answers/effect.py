"""The words for a standardised effect."""

import re
from collections.abc import Sequence

import pandas as pd

from mami.report.answers.presentation import Presentation, present
from mami.report.text.rounding import short_number
from mami.report.text.wording import capitalised, predicted_quantity, replicates_sentence
from mami.results.fitted import FittedAnalysis

_LONG_FRACTION = re.compile(r"(?<=[ -])\d+\.\d{5,}\b")


def of_effect(
    fitted: FittedAnalysis,
    name: str,
    frame: pd.DataFrame,
    *,
    column: str,
    time: float | None,
    B: int,
    ratios: Sequence[object],
    notes: Sequence[str],
) -> Presentation:
    quantity = predicted_quantity(fitted, time)
    method = (
        f"The predicted {quantity} with {column} set to each value in every row, averaged over the rows. Confidence "
        "intervals (CI) are by the delta method, a ratio's on the log scale."
    )
    if B:
        method += f" {replicates_sentence(B)}"
    return present(
        fitted,
        name,
        caption=f"Standardised effect of {column} on the {quantity}",
        stub="Quantity",
        method=method,
        notes=notes,
        names=_row_names(frame.index.get_level_values(-1), column),
        ratios=ratios,
    )


def _row_names(labels: Sequence[str], column: str) -> dict[str, str]:
    """Long fractions, as quartiles have, are cut short unless two rows would then read the same."""
    names = {label: label if label.startswith(f"{column} = ") else capitalised(label) for label in labels}
    short = {
        label: _LONG_FRACTION.sub(lambda found: short_number(float(found[0])), name) for label, name in names.items()
    }
    if len(set(short.values())) < len(short):
        return names
    return short
