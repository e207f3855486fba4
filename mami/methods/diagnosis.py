"""What went wrong in the fits: aliasing, separation and failures to converge, as findings."""

import itertools
from dataclasses import replace

import numpy as np

from mami.arrays import Flags, Ints
from mami.design.constraints import Constraints, Rule
from mami.errors import MamiError, listing
from mami.methods.method import Finding
from mami.methods.model import Fit, Model
from mami.methods.search.runner import Average
from mami.numerics.cholesky import ALIASED, find_estimable
from mami.numerics.newton import FAILED, SEPARATED

_MOST_TABULATED = 12
_ALIASING = (
    "Aliased columns{where}: {names}. Each is constant or a combination of earlier columns, and gets 0 where it is."
)
_LEFT_OUT = " Candidates left out, as they repeat a smaller one or have no residual degrees of freedom: {count}."
_PARTLY = " Weight on models that keep a term with an aliased column: {weight}."
_NO_ROOM = "Candidates left out{where}, as they have no residual degrees of freedom: {count}."
_SEPARATED = (
    "Separation{where}: the likelihood has no finite maximum in {names}, in models with {weight} of the weight. "
    "Their estimates and errors mean nothing. Merge thin levels, remove the term, or use method='LASSO'."
)
_FAILED = (
    "Fits did not converge{where}, in {names}; those models have {weight} of the weight. "
    "Look for extreme values and nearly collinear columns."
)


def terms_of(model: Model, coefficients: Flags) -> tuple[str, ...]:
    layout, terms = model.design.layout, np.unique(model.term_of[coefficients])
    return tuple(layout.term_labels[term] for term in terms if term >= 0) or layout.labels[:1]


def _aliased_columns(model: Model) -> tuple[str, ...]:
    labels = model.design.layout.labels
    return tuple(dict.fromkeys(labels[j % len(labels)] for j in np.flatnonzero(~model.full.kept)))


def aliasing_findings(model: Model, left_out: int | None, weight: float | None = None) -> list[Finding]:
    if aliased := _aliased_columns(model):
        template = _ALIASING + _LEFT_OUT * (left_out is not None) + _PARTLY * (weight is not None)
        return [Finding(template, aliased, left_out or 0, weight or 0.0)]
    return [Finding(_NO_ROOM, count=left_out)] if left_out else []


def findings_of_average(model: Model, average: Average, left_out: int | None) -> tuple[Finding, ...]:
    findings = aliasing_findings(model, left_out, average.aliased_weight)
    if average.separated.any():
        findings.append(Finding(_SEPARATED, terms_of(model, average.separated), weight=average.separated_weight))
    if average.failures:
        findings.append(Finding(_FAILED, terms_of(model, average.failed), weight=average.failed_weight))
    return tuple(findings)


def findings_of_selection(model: Model, selected: Fit, left_out: int | None = None) -> tuple[Finding, ...]:
    """As for an average that gives all the weight to one model."""
    findings = aliasing_findings(model, left_out, float((selected.kept != selected.wanted).any()))
    for status, template in ((SEPARATED, _SEPARATED), (FAILED, _FAILED)):
        if (fit := selected if selected.status == status else model.full).status == status:
            findings.append(Finding(template, terms_of(model, fit.diverging), weight=float(fit is selected)))
    return tuple(findings)


def no_candidate_left(model: Model) -> MamiError:
    aliased = _aliased_columns(model)
    cause = f"the columns {listing(aliased)} are constant or aliased" if aliased else "the rows are too few"
    if not np.isfinite(model.full.loglik):
        cause = "the likelihood is not finite, as with an offset that is not logged or an exact fit within groups"
    return MamiError(
        f"No candidate model can be estimated from these {model.design.n} rows: {cause}. "
        "Remove terms, or relax fixed, m_lim and subset."
    )


def without_aliased_terms(model: Model, unit_of: Ints, constraints: Constraints) -> Constraints | None:
    """The constraints with a rule against candidates that are left out; None if only fitting them all can tell."""
    full, gram = model.full, model.problem.gram
    if full.rank >= model.problem.most_rank:
        return None
    if full.kept.all():
        return constraints
    # Whether a term is aliased depends only on the terms that take part in some linear dependence.
    involved = ~full.kept
    loadings = np.linalg.solve(gram[np.ix_(full.kept, full.kept)], gram[np.ix_(full.kept, ~full.kept)])
    involved[full.kept] = (np.abs(loadings) > 1e-7).any(axis=1)
    dead = np.bincount(unit_of + 1, np.diag(gram) > ALIASED)[1:] == 0
    units = [int(unit) for unit in np.unique(unit_of[involved]) if unit >= 0 and not dead[unit]]
    if len(units) > _MOST_TABULATED:
        return None
    allowed = np.empty((2,) * len(units), dtype=bool)
    kept, columns, factor = np.empty(len(gram), dtype=bool), np.empty(len(gram), dtype=np.int64), np.empty_like(gram)
    for states in itertools.product((0, 1), repeat=len(units)):
        held = list(itertools.compress(units, states))
        find_estimable(gram, np.isin(unit_of, [-1, *held]), len(gram), kept, columns, factor)
        allowed[states] = set(held) <= set(unit_of[kept].tolist())
    constant = [Rule((int(unit),), np.array([True, False])) for unit in np.flatnonzero(dead)]
    return replace(constraints, rules=(*constraints.rules, Rule(tuple(units), allowed), *constant))


def is_unstable(finding: Finding) -> bool:
    """Whether estimates that mean nothing have a noticeable part in the answer."""
    return finding.template in (_SEPARATED, _FAILED) and finding.weight > 0.01
