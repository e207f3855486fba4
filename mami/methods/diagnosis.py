"""What went wrong in the fits: aliasing, separation and failures to converge, as findings."""

from collections.abc import Iterable, Sequence

import numpy as np

from mami.arrays import Flags
from mami.design.subset import hierarchy
from mami.errors import MamiError, listing
from mami.families.family import Capability
from mami.methods.function_model import LEFT_OUT_BY_FUNCTION
from mami.methods.method import Finding
from mami.methods.model import Fit, Model
from mami.methods.search.records import Average
from mami.numerics.newton import CONVERGED, FAILED, SEPARATED

_ALIASING = (
    "Aliased columns{where}: {names}. Each is constant or a combination of earlier columns, and gets 0 where it is."
)
_LEFT_OUT = " Candidates left out, as they repeat a smaller one or have no residual degrees of freedom: {count}."
_PARTLY = " Weight on models that keep a term with an aliased column: {weight}."
_NO_ROOM = "Candidates left out{where}, as they have no residual degrees of freedom: {count}."

# The causes, by the solver's status. Advice follows them.
_IN_CANDIDATES = {  # `count` is 1 if the selected model is among those meant
    SEPARATED: (
        "Separation{where}: the likelihood has no finite maximum in {names}, in models with {weight} of the weight."
    ),
    FAILED: "Fits did not converge{where}, in {names}; those models have {weight} of the weight.",
}
_IN_FULL_MODEL = {
    SEPARATED: "Separation in the full model{where}: its likelihood has no finite maximum in {names}.",
    FAILED: "The full model did not converge{where}, in {names}.",
}
_IN_UNADJUSTED = "Separation in the unadjusted models{where}: the likelihood has no finite maximum in {names}."
_ALL_CAUSES = (*_IN_CANDIDATES.values(), *_IN_FULL_MODEL.values(), _IN_UNADJUSTED)
_NOTICEABLE_WEIGHT = 0.01
_MOST_UNADJUSTED_CELLS = 2e8  # terms times squared coefficients, which is what fitting each term alone costs


def terms_of(model: Model, coefficients: Flags) -> tuple[str, ...]:
    """The labels of these coefficients' terms; that of the intercept if there is no other."""
    layout = model.design.layout
    terms = np.unique(model.term_of[coefficients])
    return tuple(layout.term_labels[term] for term in terms if term >= 0) or layout.labels[:1]


def _aliased_columns(model: Model) -> tuple[str, ...]:
    if not model.full.has_aliased_column:
        return ()
    layout = model.design.layout
    columns = np.flatnonzero(~model.full.kept.reshape(layout.outcome_count, -1).any(axis=0))
    return tuple(layout.labels[column] for column in columns if not layout.spare[column])


def aliasing_findings(model: Model, left_out: int | None, weight: float | None = None) -> list[Finding]:
    """Report the full model's aliased columns.

    `left_out` counts candidates, and `weight` is on those with an aliased column; either may be unknown.
    """
    aliased = _aliased_columns(model)
    if not aliased:
        if left_out:
            return [Finding(_NO_ROOM, count=left_out)]
        return []
    template = _ALIASING
    if left_out is not None:
        template += _LEFT_OUT
    if weight is not None:
        template += _PARTLY
    return [Finding(template, names=aliased, count=left_out or 0, weight=weight or 0.0)]


def findings_of_average(model: Model, average: Average, selected: Fit, left_out: int | None) -> tuple[Finding, ...]:
    findings = aliasing_findings(model, left_out, average.aliased_weight) + model.findings()
    if average.separated.any():
        findings.append(_in_candidates(model, SEPARATED, average.separated, average.separated_weight, selected))
    if average.failures:
        findings.append(_in_candidates(model, FAILED, average.failed, average.failed_weight, selected))
    return tuple(findings)


def findings_of_selection(model: Model, selected: Fit, left_out: int | None = None) -> tuple[Finding, ...]:
    """Report aliasing, separation and failure to converge in a selected model."""
    findings = aliasing_findings(model, left_out, float(selected.has_aliased_column)) + model.findings()
    if selected.status != CONVERGED:
        findings.append(_in_candidates(model, selected.status, selected.diverging, 1.0, selected))
    return tuple(findings)


def _in_candidates(model: Model, status: int, diverging: Flags, weight: float, selected: Fit) -> Finding:
    return Finding(
        template=f"{_IN_CANDIDATES[status]} {_advice(model, status)}",
        names=terms_of(model, diverging),
        count=int(selected.status == status),
        weight=weight,
    )


def _advice(model: Model, status: int) -> str:
    if status == FAILED:
        return "Look for extreme values and nearly collinear columns."
    meaningless = "Their estimates and errors there mean nothing."
    grouping = model.design.layout.model.grouping
    has_random_effect = grouping is not None and grouping.effect_name is not None
    if model.family.can(Capability.FIRTH) and not has_random_effect:
        return f"{meaningless} Use firth=True for finite ones, or merge thin levels."
    return f"{meaningless} Merge thin levels."


def with_comparison_findings(model: Model, findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """Add to `findings` what is wrong in the models that are shown for comparison: the full and the unadjusted."""
    full = model.full
    is_shown = model.has_residual_df(full)
    if not model.compiled or (is_shown and full.status == CONVERGED):  # then no smaller model is separated either
        return tuple(findings)
    findings = list(findings)
    named = _named_in(findings)
    if is_shown:
        terms = terms_of(model, full.diverging)
        if not named.issuperset(terms):
            findings.append(Finding(f"{_IN_FULL_MODEL[full.status]} {_advice(model, full.status)}", names=terms))
            named.update(terms)
    alone = tuple(term for term in _separated_alone(model) if term not in named)
    if alone:
        findings.append(Finding(f"{_IN_UNADJUSTED} {_advice(model, SEPARATED)}", names=alone))
    return tuple(findings)


def _named_in(findings: Iterable[Finding]) -> set[str]:
    return {name for finding in findings if finding.template.startswith(_ALL_CAUSES) for name in finding.names}


def _separated_alone(model: Model) -> list[str]:
    """The terms that run away in their unadjusted models, which hold only them and the terms that they contain."""
    layout = model.design.layout
    terms = layout.model.terms
    if model.likelihood.quadratic or len(terms) * len(model.term_of) ** 2 > _MOST_UNADJUSTED_CELLS:
        return []
    separated = []
    for position, members in enumerate(hierarchy(layout).needs | np.eye(len(terms), dtype=bool)):
        fit = model.fit(model.coefficients_of(members), errors=False)
        if fit.status == SEPARATED and fit.diverging[model.term_of == position].any():
            separated.append(layout.term_labels[position])
    return separated


def no_candidate_left(model: Model) -> MamiError:
    """The error for data in which no candidate can be estimated, with the cause."""
    if model.failures:
        failed = model.findings()[0]
        return MamiError(f"model= gave no fit to go on from. {failed.template.format(where='', count=failed.count)}")
    aliased = _aliased_columns(model)
    if not np.isfinite(model.full.loglik):
        cause = "the likelihood is not finite"
        advice = "Check that an offset is on the log scale, and that the outcome varies within groups."
    elif aliased and model.has_residual_df(model.full):
        cause = f"the columns {listing(aliased)} are constant or aliased"
        advice = "Leave them out, or relax fixed, m_lim and subset."
    else:
        cause = "the rows are too few"
        advice = "Leave out terms, or relax fixed, m_lim and subset."
    return MamiError(f"No candidate model can be estimated from these {model.design.n} rows: {cause}. {advice}")


def is_unstable(finding: Finding) -> bool:
    """Whether estimates that mean nothing have a noticeable part in the averaged or the selected model."""
    if finding.template.startswith(LEFT_OUT_BY_FUNCTION):  # nobody knows what weight those would have had
        return True
    if not finding.template.startswith(tuple(_IN_CANDIDATES.values())):
        return False
    return finding.weight > _NOTICEABLE_WEIGHT or finding.count > 0


def unstable_terms(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The terms whose estimates mean nothing, where that has a noticeable part in the answer."""
    return tuple(dict.fromkeys(name for finding in findings if is_unstable(finding) for name in finding.names))
