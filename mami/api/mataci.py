"""`mataci()`: model-averaged tail-area confidence intervals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mami.api.completion import as_given, completed
from mami.api.mataci_result import MataciResult
from mami.arrays import Floats
from mami.checks import accepts_dotted, choice, number, resolve_seed, whole
from mami.design.coding import learn_coding
from mami.design.formula import model_from_formula
from mami.design.matrix import Layout
from mami.design.subset import hierarchy
from mami.design.terms import FAMILIES, find_term
from mami.errors import MamiError, listing, warn
from mami.inference import tail_candidates as sets
from mami.inference.analysis import designs_of, one_blas_thread
from mami.inference.notes import merge_findings
from mami.inference.tail_areas import KINDS, Candidate, candidate, intervals
from mami.inputs.sources import gather
from mami.methods.criteria import Scored, score
from mami.methods.diagnosis import aliasing_findings, no_candidate_left
from mami.methods.method import Settings
from mami.methods.search.runner import fit_each
from mami.results.evidence import Setup

_ENOUGH_IMPUTATIONS = 20
_COLUMNS = ["Estimate", "Lower CI", "Upper CI"]


@accepts_dotted
def mataci(
    formula: str,
    data: Any,
    nboot: int = 1000,
    selection: str = "Freq",
    cim: str = "Score",
    ci: float = 0.95,
    family: str = "binomial",
    fixed: Any = None,
    threshold: float | Mapping[str, float] = 0.5,
    seed: int | None = None,
) -> MataciResult:
    """Confidence intervals that average the candidates' tail areas with AIC weights (Uvarov 2019).

    For each coefficient only the candidates that hold it count, so unlike in `mami()` no zeros enter.

    Parameters
    ----------
    formula
        The full model. `Surv()` implies Cox.
    data
        A data frame, whose complete cases are used, or imputed data in any form that `mami()` takes.
    nboot
        Resamples for `selection="Freq"`.
    selection
        The candidates. "Freq": all subsets, after fixing the terms that backward AIC keeps in enough resamples.
        "Bayes": Occam's window. "Step": all subsets of the backward AIC model. "all": all subsets.
    cim
        The tail area: "Wald", "PL" (profile likelihood), "Score", "Wald-PL" or "Wald-S".
    ci
        The confidence level.
    family
        "binomial", "gaussian", "poisson" or "cox".
    fixed
        Terms that every candidate holds.
    threshold
        The share of resamples that fixes a term: a number, or a dict by term (0.5 for those not named).
    seed
        Fixes the resamples. Without it, the one drawn is kept in `setup`.
    """
    nboot, ci, seed = whole("nboot", nboot, 1), number("ci", ci, 0, 1, "()"), resolve_seed(seed)
    choice("selection", selection, sets.SELECTIONS)
    choice("cim", cim, KINDS)
    given = as_given(gather(data, "data"), "imputed")
    model = model_from_formula(formula, given.tables[0], choice("family", family, FAMILIES), usual_family="binomial")
    if model.group is not None or (model.family == "gaussian" and len(model.outcomes) > 1):
        raise MamiError("mataci() takes no random intercept, cluster or second outcome. Use mami(inference='+boot').")
    m = len(given.tables)
    complete = completed(given, model, "CC" if m == 1 else "imputed", None, None, seed, r_compat=False)
    coding = learn_coding(model, complete.tables)
    designs, layout = designs_of(coding, complete.tables), coding.layout
    constraints = replace(hierarchy(layout, fixed), low=int(model.family == "cox"))
    thresholds = _thresholds(threshold, layout)

    with one_blas_thread():
        scored = [score(design, Settings("AIC")) for design in designs]
        chosen = {
            "Freq": lambda: sets.often_selected(coding, designs, constraints, nboot, thresholds, seed),
            "Bayes": lambda: sets.occam_window(designs, constraints),
            "Step": lambda: sets.below_backward_aic(scored, constraints),
            "all": lambda: sets.all_subsets(constraints),
        }[selection]()
        candidates = [_fitted(one, chosen) for one in scored]
        table = intervals(candidates, len(layout.labels), cim, ci)
        inclusion = sets.summed_weights(scored, chosen.members) if chosen.inclusion is None else chosen.inclusion

    aliasing = [
        aliasing_findings(one.model, len(chosen.members) - len(own))
        for one, own in zip(scored, candidates, strict=True)
    ]
    notes = [*complete.notes, *coding.notes, *chosen.notes, *merge_findings(aliasing)]
    if infinite := [label for label, row in zip(layout.labels, table, strict=True) if np.isinf(row).any()]:
        notes.append(f"Separation: the estimate or a limit of {listing(infinite)} is infinite.")
    if 1 < m < _ENOUGH_IMPUTATIONS:
        notes.append(
            f"With {m} imputations the intervals are too narrow, as they ignore that M is finite. Use 20 or more."
        )
    for note in notes:
        warn(note)
    draws, labels = chosen.zero_corrected, list(layout.labels)
    setup = {"formula": model.formula(), "family": model.family, "selection": selection, "cim": cim, "ci": ci}
    return MataciResult(
        coefficients=pd.DataFrame(table, labels, _COLUMNS),
        inclusion=pd.Series(inclusion, list(layout.term_labels), name="inclusion"),
        n_models=max(map(len, candidates)),
        zero_corrected=None if draws is None else pd.DataFrame(draws.summary(ci)[[2, 0, 1]].T, labels, _COLUMNS),
        notes=notes,
        setup=Setup(setup | {"nboot": nboot, "seed": seed, "n": designs[0].n, "M": m}),
    )


def _thresholds(threshold: Any, layout: Layout) -> Floats:
    if not isinstance(threshold, Mapping | pd.Series):
        return np.full(len(layout.term_labels), number("threshold", threshold, 0, 1))
    values = np.full(len(layout.term_labels), 0.5)
    for name, value in threshold.items():
        values[find_term(name, layout.model.terms, layout.term_labels, "threshold")] = number("threshold", value, 0, 1)
    return values


def _fitted(scored: Scored, chosen: sets.CandidateSet) -> list[Candidate]:
    fitted = fit_each(scored.model, scored.scoring, chosen.members)[0]
    usable = fitted.take(np.isfinite(fitted.log_weight))
    if len(fitted) and not len(usable):
        raise no_candidate_left(scored.model)
    wanted = scored.scoring.wanted(usable.members)
    return [candidate(scored.model, *pair) for pair in zip(wanted, usable.log_weight, strict=True)]
