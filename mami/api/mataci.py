"""`mataci()`: model-averaged tail-area confidence intervals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mami.api.mataci_result import MataciResult
from mami.arrays import Floats
from mami.checks import accepts_dotted, choice, number, resolve_seed, whole
from mami.design.coding import learn_coding
from mami.design.formula import model_from_formula
from mami.design.matrix import Layout
from mami.design.subset import hierarchy
from mami.design.terms import find_term
from mami.errors import MamiError, warn
from mami.families.family import Capability
from mami.families.registry import ModelName, families_that_can
from mami.inference import tail_candidates as sets
from mami.inference.analysis import designs_of
from mami.inference.tail_areas import KINDS, TailArea
from mami.inputs.sources import Data, gather
from mami.methods.search.size import check_width
from mami.numerics.threads import one_blas_thread
from mami.pipeline.completion import as_given, completed
from mami.results.fitted import Setup

_USUAL_THRESHOLD = 0.5
_COLUMNS = ["Estimate", "Lower CI", "Upper CI"]


@accepts_dotted
def mataci(
    formula: str,
    data: Data,
    nboot: int = 1000,
    selection: sets.Selection = "Freq",
    cim: TailArea = "Score",
    ci: float = 0.95,
    family: ModelName = "binomial",
    fixed: str | Sequence[str] | None = None,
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
    nboot = whole("nboot", nboot, 1)
    ci = number("ci", ci, 0, 1, "()")
    seed = resolve_seed(seed)
    choice("selection", selection, sets.SELECTIONS)
    choice("cim", cim, KINDS)
    choice("family", family, families_that_can(Capability.PROFILE))
    given = as_given(gather(data, "data"), "imputed")
    model = model_from_formula(formula, given.tables[0], family, usual_family="binomial")
    if model.group is not None or model.outcome_count > 1:
        raise MamiError("mataci() takes no random intercept, cluster or second outcome. Use mami(inference='+boot').")
    m = len(given.tables)
    missing_data = "imputed"
    if m == 1:
        missing_data = "CC"
    complete = completed(given, model, missing_data, None, None, seed, r_compat=False)
    coding = learn_coding(model, complete.tables)
    layout = coding.layout
    check_width(layout)
    if coding.for_candidates().layout.spare.any():
        raise MamiError(
            "mataci() cannot take this formula: its factors would be coded otherwise in smaller candidates, so that "
            "their coefficients would change their meaning. Add the intercept, or the main effects of the interactions."
        )
    designs = designs_of(coding, complete.tables)
    constraints = hierarchy(layout, fixed)
    thresholds = _thresholds(threshold, layout)

    with one_blas_thread():
        chosen = sets.candidate_set(selection, designs, constraints, nboot, thresholds, seed)
        found = sets.average_tail_areas(designs, chosen, cim, ci)
    notes = [*complete.notes, *coding.notes, *found.notes]
    for note in notes:
        warn(note)
    setup = {
        "formula": model.formula(),
        "family": model.family,
        "selection": selection,
        "cim": cim,
        "ci": ci,
        "nboot": nboot,
        "seed": seed,
        "n": designs[0].n,
        "M": m,
    }
    return MataciResult(
        coefficients=pd.DataFrame(found.intervals, list(layout.labels), _COLUMNS),
        inclusion=pd.Series(found.inclusion, list(layout.term_labels), name="inclusion"),
        n_models=found.n_models,
        zero_corrected=_zero_corrected(chosen, layout, ci),
        notes=notes,
        setup=Setup(setup),
    )


def _thresholds(threshold: float | Mapping[str, float], layout: Layout) -> Floats:
    if not isinstance(threshold, Mapping | pd.Series):
        return np.full(len(layout.term_labels), number("threshold", threshold, 0, 1))
    values = np.full(len(layout.term_labels), _USUAL_THRESHOLD)
    for name, value in threshold.items():
        values[find_term(name, layout.model.terms, layout.term_labels, "threshold")] = number("threshold", value, 0, 1)
    return values


def _zero_corrected(chosen: sets.CandidateSet, layout: Layout, level: float) -> pd.DataFrame | None:
    if chosen.zero_corrected is None:
        return None
    lower, upper, mean, _ = chosen.zero_corrected.summary(level)
    return pd.DataFrame(np.column_stack([mean, lower, upper]), list(layout.labels), _COLUMNS)
