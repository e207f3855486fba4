"""The words for what is said of each term: its test, its selection, and its conditional average."""

from collections.abc import Sequence

import pandas as pd

from mami.report.answers.presentation import Presentation, present
from mami.report.tables.footnotes import term_test_words
from mami.report.text.naming import names_of
from mami.report.text.wording import capitalised, pooled_selection, scale_plural
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis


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


def of_steps(fitted: FittedAnalysis) -> Presentation:
    selection, rule = pooled_selection(fitted.setup)
    return present(
        fitted,
        None,
        caption=f"The steps of {selection}",
        stub="Step",
        method=f"{capitalised(rule)}. Each p is that of the term's Wald test at its step, and ignores the selection.",
    )


def of_conditional(fitted: FittedAnalysis, frame: pd.DataFrame, notes: Sequence[str]) -> Presentation:
    ratio = fitted.setup.report_exp
    names = names_of(fitted)
    blocks = dict(zip(fitted.coding.layout.equations, names.blocks, strict=False))
    return present(
        fitted,
        AVERAGING,
        caption=f"Conditional averages: {scale_plural(fitted, ratio)}",
        stub="Variable",
        method=(
            "Each coefficient is averaged over only the models that hold it (Burnham and Anderson 2002). It is "
            "therefore biased away from no effect, the more so the less important its term is."
        ),
        notes=notes,
        names=names.flat | blocks,
        ratios=list(frame.index[~fitted.thresholds]) if ratio else [],
        sources=["burnham2002"],
    )
