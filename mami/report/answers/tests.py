"""The words for tests of terms, and for how often each term was selected."""

from collections.abc import Sequence

import pandas as pd

from mami.report.answers.presentation import Presentation, present
from mami.report.tables.footnotes import term_test_words
from mami.report.text.naming import names_of
from mami.results.fitted import FULL, SELECTION, FittedAnalysis


def of_terms(fitted: FittedAnalysis, frame: pd.DataFrame, notes: Sequence[str]) -> Presentation:
    return present(
        fitted,
        FULL,
        caption="Tests of the terms of the full model",
        stub="Term",
        method=f"Each term has {term_test_words(fitted)}.",
        notes=notes,
        names=names_of(fitted).flat,
        decimals={"F": 2},
        sources=["li1991"] if fitted.setup.M > 1 else [],
    )


def of_selection(fitted: FittedAnalysis, frame: pd.DataFrame) -> Presentation:
    method = "The share of the imputations whose selected model holds the term"
    draws = fitted.reported[SELECTION].draws
    if draws is not None and "Replicates" in frame:
        method += f", and the same over {len(draws.numbers):,} bootstrap replicates"
    return present(
        fitted,
        SELECTION,
        caption="How often each term was selected",
        stub="Term",
        method=f"{method}.",
        bootstrap=True,
        names=names_of(fitted).flat,
        decimals=dict.fromkeys(frame, 2),
    )
