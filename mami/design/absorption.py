"""The terms that strata absorb."""

from dataclasses import replace

import numpy as np

from mami.design.expression import deparse
from mami.design.sample import crossed_codes
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.errors import MamiError, listing


def without_absorbed_terms(model: FullModel, evaluator: Evaluator) -> tuple[FullModel, list[str]]:
    """Set aside the terms that vary only between strata, as the strata's own columns and matched variables do.

    Returns the model and its notes. A main effect that an interaction brought along needs no note.
    """
    if not model.strata:
        return model, []
    columns = [evaluator.table[name].values for name in model.strata]
    imputation = np.repeat(np.arange(evaluator.copies), len(columns[0]) // evaluator.copies)
    strata = crossed_codes([imputation, *columns])
    leader = np.unique(strata, return_index=True)[1][strata]  # the first row of each row's stratum
    between = set()
    for variable in model.variables:
        values = evaluator.column(variable).values
        varies = (values != values[..., :1]).any()
        if varies and (values == values[..., leader]).all():
            between.add(variable)
    absorbed = tuple(term for term in model.terms if between.issuperset(term.variables))
    kept = tuple(term for term in model.terms if not between.issuperset(term.variables))
    unused = [term for term in absorbed if not any(other.contains(term) for other in kept)]
    notes = []
    if unused:
        labels = listing(":".join(deparse(one, quoted=False) for one in term.variables) for term in unused)
        notes.append(f"Constant within each stratum, and so adjusted for without a coefficient: {labels}.")
    if absorbed and not kept:
        raise MamiError(f"{notes[0]} No term is left. Add one that varies within the strata ({listing(model.strata)}).")
    return replace(model, terms=kept, absorbed=(*model.absorbed, *absorbed)), notes
