"""R MAMI's reading of strata under BIC+, which only `r_compat=True` uses: a hidden factor that can be dropped."""

from dataclasses import replace

import numpy as np

from mami.arrays import Flags
from mami.design.expression import Call, Name
from mami.design.matrix import Design
from mami.design.terms import Term
from mami.methods.method import Coefficients


def strata_as_factor(design: Design) -> tuple[Design, Flags]:
    """The design with one more term, before the interactions; and which of its columns are the user's own."""
    assert design.strata is not None
    levels = np.unique(design.strata)[1:]
    if not len(levels):
        return replace(design, strata=None), np.ones(len(design.x), dtype=bool)
    layout = design.layout
    model = layout.model
    term = sum(len(one.variables) == 1 for one in model.terms)
    column = int((layout.term_of < term).sum())
    label = f"strata({', '.join(model.strata)})"
    factor = Term((Call("factor", (Name(label),)),))
    later_terms_moved = layout.term_of + (layout.term_of >= term)
    wider = replace(
        layout,
        model=replace(model, terms=(*model.terms[:term], factor, *model.terms[term:]), strata=()),
        labels=(*layout.labels[:column], *(f"{label}{level + 1}" for level in levels), *layout.labels[column:]),
        term_labels=(*layout.term_labels[:term], label, *layout.term_labels[term:]),
        term_of=np.insert(later_terms_moved, column, np.full(len(levels), term)),
    )
    x = np.insert(design.x, column, design.strata == levels[:, None], axis=0)
    return replace(design, layout=wider, x=np.ascontiguousarray(x), strata=None), wider.term_of != term


def only_shown(found: Coefficients, shown: Flags) -> Coefficients:
    if found.variance is None or found.covariance is None:
        return replace(found, estimate=found.estimate[shown])
    return replace(
        found,
        estimate=found.estimate[shown],
        variance=found.variance[shown],
        covariance=found.covariance[np.ix_(shown, shown)],
    )
