"""The full model, which every result shows beside its own."""

from dataclasses import replace

from mami.design.matrix import Design
from mami.methods.criteria import score
from mami.methods.diagnosis import with_comparison_findings
from mami.methods.method import Estimates, Settings
from mami.methods.selected import full_coefficients


def with_full_model(design: Design, found: Estimates, settings: Settings) -> Estimates:
    """Adds the full model where a method had none at hand, and what is wrong in it or in the unadjusted models."""
    if found.full is not None:
        return found
    model = score(design, settings).model
    return replace(found, full=full_coefficients(model), findings=with_comparison_findings(model, found.findings))
