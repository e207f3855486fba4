"""The caption and footnotes of `Imputations.pool()`."""

from collections.abc import Sequence

import pandas as pd

from mami.errors import counted
from mami.report.answers.presentation import Presentation


def pooled_presentation(
    table: pd.DataFrame, notes: Sequence[str], m: int, level: float, B: int, report_exp: bool
) -> Presentation:
    method = f"Estimates are means over {counted(m, 'imputation')}."
    key = "CI, confidence interval."
    if "FMI" in table:
        method = f"Estimates from {counted(m, 'imputation')} were pooled by Rubin's rules."
        key = "CI, confidence interval; df, degrees of freedom; FMI, fraction of missing information."
    if B:
        method += f" Each of B = {B:,} bootstrap samples was imputed and analysed anew; the limits are percentiles."
    if report_exp:
        method += " Estimates and limits were then exponentiated."
    return Presentation(
        caption="Pooled estimates",
        stub="Quantity",
        footnotes=[method, *notes, key],
        notes=notes,
        level=f"{100 * level:.6g}%",
        ratios=list(table.index) if report_exp else (),
        decimals={"FMI": 2},
    )
