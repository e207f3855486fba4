"""A note on matched sets or patients that were entered as a factor."""

import numpy as np

from mami.design.matrix import Design
from mami.design.sample import Sample
from mami.design.terms import FullModel
from mami.families.family import Capability
from mami.families.registry import FAMILIES

# (levels, people a level): with at least so many levels, and at most so many people in each, they are sets.
_LIKE_SETS = ((8, 4), (15, 20))


def sets_as_factor(design: Design, sample: Sample) -> list[str]:
    """A coefficient for each small set biases the others: in pairs, it squares an odds ratio."""
    layout = design.layout
    model = layout.model
    widths = np.bincount(layout.term_of + 1, minlength=len(model.terms) + 1)[1:]
    notes = []
    for term, label, width in zip(model.terms, layout.term_labels, widths, strict=True):
        levels = width + 1
        is_like_sets = any(levels >= fewest and sample.size <= most * levels for fewest, most in _LIKE_SETS)
        if is_like_sets and term.is_categorical and len(term.columns) == 1:
            notes.append(
                f"{label} has {levels:,} levels of {sample.size / levels:.3g} observations each on average, as matched "
                f"sets or patients do. {_consequence(model)} {_advice(model, term.columns[0])}"
            )
    return notes


def _consequence(model: FullModel) -> str:
    if model.family_record.can(Capability.LEAST_SQUARES):
        return "A model that drops it takes their rows for independent, and one that keeps it hides what they share."
    return "A coefficient for each can exaggerate the other effects, and a model that drops it ignores the sets."


def _advice(model: FullModel, name: str) -> str:
    family = FAMILIES[model.family]
    ways = []
    if family.stratified is not None:
        ways.append(f"strata({name}), which is {family.stratified.words.regression}")
    elif family.can(Capability.STRATA):
        ways.append(f"strata({name})")
    ways += [f"{one.notation.format(name)}, for {one.words}" for one in family.groupings]
    return f"In its place write {'; or '.join(ways[:2])}."
