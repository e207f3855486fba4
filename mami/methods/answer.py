"""What every method that selects an ordinary fit reports of it."""

from collections.abc import Sequence

from mami.methods.criteria import Scored
from mami.methods.diagnosis import with_comparison_findings
from mami.methods.method import Estimates, Finding
from mami.methods.model import Fit
from mami.methods.selected import coefficients_of_fit, full_coefficients


def estimates_of_fit(
    scored: Scored, fit: Fit, findings: Sequence[Finding], replicate: bool, naive: bool = False
) -> Estimates:
    """`fit` as the selected model, beside the full one. `naive` sets its sandwich aside, as R MAMI does."""
    model = scored.model
    selected = coefficients_of_fit(model, fit, naive)
    if replicate:
        return Estimates(selected=selected, selected_columns=fit.kept, findings=tuple(findings))
    return Estimates(
        selected=selected,
        selected_columns=fit.kept,
        full=full_coefficients(model),
        variance_component=model.variance_component(fit),
        overdispersion=scored.overdispersion,
        design_effect=scored.design_effect,
        parameters=model.parameters(fit),
        procedure=model.procedure,
        full_procedure=model.procedure,
        findings=with_comparison_findings(model, findings),
    )
