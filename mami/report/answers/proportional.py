"""The words for the test of proportional hazards."""

from collections.abc import Sequence

from mami.answers.proportional import GLOBAL, imputed_terms
from mami.report.answers.presentation import Presentation, present
from mami.report.text.naming import names_of
from mami.results.fitted import FULL, FittedAnalysis


def of_proportional_hazards(fitted: FittedAnalysis, notes: Sequence[str]) -> Presentation:
    names = {**names_of(fitted).flat, GLOBAL: "All terms (global)"}
    method = (
        "Each term has the score test of its product with 1 - S(t), where S is the Kaplan-Meier curve (Grambsch and "
        "Therneau 1994). A small p says that its ratio changes with time."
    )
    sources = ["grambsch1994"]
    if fitted.coding.model.robust:
        method += " The statistics are divided by their design effects."
    if fitted.setup.M > 1:
        method += " The imputations are pooled by D2 (Li, Meng, Raghunathan and Rubin 1991)."
        sources.append("li1991d2")
    imputed = [names.get(label, label) for label in imputed_terms(fitted)]
    if imputed:
        method += (
            f" For {', '.join(imputed)} and the global row the test is conservative, as the imputer assumed "
            "proportional hazards."
        )
    hazards = str(fitted.words.ratio).replace(" ratio", "s")
    return present(
        fitted,
        FULL,
        caption=f"Test of proportional {hazards} in the full model",
        stub="Term",
        method=method,
        notes=notes,
        names=names,
        decimals={"F": 2},
        sources=sources,
    )
