"""A net under every imputer: where the complete cases are unbiased, the imputed estimates must agree with theirs."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import ndtri

from mami.design.matrix import Design
from mami.errors import MamiError, listing
from mami.impute.columns import missing_rows
from mami.impute.missingness import outcome_predicts_missing
from mami.inputs.table import take_rows
from mami.methods.criteria import score
from mami.methods.estimable import estimable_in
from mami.methods.selected import full_coefficients
from mami.results import frames
from mami.results.fitted import FULL, FittedAnalysis

_TAIL = 0.0025
_LEAST_SHARE = 1 / 5  # of the imputed variance, for that of the difference
_LEAST_SIZE = 5  # complete cases, or their events, a coefficient; with fewer they have a bias of their own


def complete_case_notes(fitted: FittedAnalysis, designs: Sequence[Design]) -> list[str]:
    """Name the full model's slopes that differ from the complete cases' by more than chance allows (Hausman 1978).

    That is by over z sqrt(max(V_cc - V_mi, V_mi / 5) + 2B / M), with z the normal quantile for 0.0025 / K over K
    slopes. The last term is the chance in M imputations whose variance is B. Nothing is said where the outcome predicts
    who is incomplete, since the complete cases may then be biased, nor after `shift()` or `transform()`.
    """
    model = fitted.coding.model
    original = fitted.original
    if original is None or FULL not in fitted.estimators or len(designs) == 1:
        return []
    complete = ~missing_rows(original, model.columns)
    if complete.all() or not complete.any() or (fitted.imputation is not None and fitted.imputation.changed):
        return []
    try:
        if outcome_predicts_missing(model, original):
            return []
        design = fitted.coding.design(take_rows(fitted.tables[0], complete))
        if fitted.family.sample_size(design) < _LEAST_SIZE * len(design.x):
            return []
        found = full_coefficients(score(design, fitted.settings).model)
    except MamiError:  # the complete cases cannot be analysed
        return []
    if found is None or found.variance is None:
        return []

    imputed = fitted.estimators[FULL]
    variance = imputed.pooled.error**2
    chance = 2 * np.var([part.estimate for part in imputed.parts], axis=0, ddof=1) / len(imputed.parts)
    slopes = (fitted.coding.layout.coefficient_terms >= 0) & ~estimable_in(designs).lost_in(design)
    z = -ndtri(_TAIL / max(slopes.sum(), 1))
    allowed = z * np.sqrt(np.maximum(found.variance - variance, _LEAST_SHARE * variance) + chance)
    differs = slopes & (variance > 0) & (np.abs(imputed.pooled.estimate - found.estimate) > allowed)
    if not differs.any():
        return []
    names = [name[-1] if isinstance(name, tuple) else name for name in frames.coefficient_index(fitted)]
    first = int(np.argmax(differs))
    return [
        f"The full model's coefficient of {listing(dict.fromkeys(compress(names, differs)))} differs from that of the "
        f"{complete.sum():,} complete cases by more than chance ({imputed.pooled.estimate[first]:.3g} against "
        f"{found.estimate[first]:.3g}), although nothing shows that those are biased. The imputation model may not "
        "suit these data: see missing_table('estimates') and missing_table('recovery')."
    ]
