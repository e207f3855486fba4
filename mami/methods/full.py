"""The full model: on its own with `method="full"`, and beside the answer of every other method."""

from dataclasses import replace

import numpy as np

from mami.design.matrix import Design, Layout
from mami.methods.criteria import score
from mami.methods.diagnosis import findings_of_selection, with_comparison_findings
from mami.methods.method import Estimates, Method, Settings
from mami.methods.search.size import check_width
from mami.methods.selected import estimates_of_fit, full_coefficients


class Full(Method):
    """Selects nothing: the full model stands where another method's selected model does."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_width(layout)

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings)
        full = scored.model.full
        scored.model.require_estimable(full)
        return estimates_of_fit(scored, full, findings_of_selection(scored.model, full), replicate)


def with_full_model(design: Design, found: Estimates, settings: Settings) -> Estimates:
    """Adds the full model where a method had none at hand, and what is wrong in it or in the unadjusted models."""
    if found.full_procedure is not None:
        return found
    model = score(design, settings).model
    return replace(
        found,
        full=full_coefficients(model),
        full_procedure=model.procedure,
        findings=with_comparison_findings(model, found.findings),
    )
