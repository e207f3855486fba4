"""Which coefficients one imputation or resample cannot estimate, although the data as a whole can.

A coefficient is estimable if it is 0 in every v with X v = 0. That rules out an aliased column, and also each column
that it is a combination of: without a reference level or a cell, those keep their labels but mean something else.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import Design, Layout
from mami.methods.model import estimable_columns

_CONSTANT = 1e-13  # a spread below this share of a column's size is the rounding of its mean
_NO_LOADING = 1e-6  # on standardised columns


@dataclass(frozen=True, eq=False)
class Estimable:
    """What all the imputations together can estimate.

    Attributes
    ----------
    independent : (columns,)
        Columns that are no combination of earlier ones. The others are aliased throughout, and count as 0.
    varying : (columns,)
        Columns that are not constant, aliased or not.
    wide
        There are more columns than rows, so that each term is judged with only the terms that it contains.
    """

    independent: Flags
    varying: Flags
    wide: bool

    def lost_in(self, design: Design) -> Flags:
        """Flags the coefficients that this imputation or resample cannot estimate."""
        layout = design.layout
        columns = _standardised(design.x, design.strata, layout)
        lost = self.varying & ~columns.varying
        if not self.wide:
            dependent = columns.dependent(self.independent)
            if not dependent.any() or self.independent.sum() <= _distinct_rows(design):
                return _by_coefficient(lost | dependent, design)
        for block in [~columns.varying, *_term_blocks(layout)]:
            lost = lost | columns.dependent(block & self.independent)
        return _by_coefficient(lost, design)


def estimable_in(designs: Sequence[Design]) -> Estimable:
    """Learn from the imputations what their resamples, and each of them alone, are held against."""
    first = designs[0]
    layout = first.layout
    slopes = layout.term_of >= 0
    wide = len(first.x) > first.n
    columns = _standardised(first.x, first.strata, layout)
    if not wide and (columns.independent(slopes) == slopes).all():
        return Estimable(independent=slopes, varying=slopes, wide=False)

    strata = None
    if first.strata is not None:
        strata = np.concatenate([design.strata for design in designs])
    columns = _standardised(np.hstack([design.x for design in designs]), strata, layout)
    if not wide:
        return Estimable(independent=columns.independent(slopes), varying=columns.varying, wide=False)
    independent = columns.varying.copy()
    for block in _term_blocks(layout):
        independent[block] = columns.independent(block & independent)[block]
    return Estimable(independent=independent, varying=columns.varying, wide=True)


def lost_by_imputation(designs: Sequence[Design]) -> Flags:
    """Flag what an imputation cannot estimate while another one can, as (imputations, coefficients)."""
    if len(designs) == 1:
        return np.zeros((1, len(designs[0].layout.coefficient_terms)), dtype=bool)
    estimable = estimable_in(designs)
    lost = np.array([estimable.lost_in(design) for design in designs])
    return lost & ~lost.all(axis=0)


@dataclass(frozen=True, eq=False)
class _Standardised:
    """`x` is (columns, rows), each of length 1 or all 0. `centre` is in its units.

    `constants` flags the intercept or the thresholds.
    """

    x: Floats
    varying: Flags
    centre: Floats
    constants: Flags

    def _gram(self, wanted: Flags) -> Floats:
        # Usually all but the constants are wanted, and a slice spares a copy of the data.
        skipped = len(wanted) - int(wanted.sum())
        x = self.x[skipped:]
        if not wanted[skipped:].all():
            x = self.x[wanted]
        return x @ x.T

    def independent(self, wanted: Flags) -> Flags:
        """The wanted columns that are no combination of earlier ones."""
        independent = np.zeros_like(wanted)
        independent[wanted] = estimable_columns(self._gram(wanted), wanted[wanted])
        return independent

    def dependent(self, wanted: Flags) -> Flags:
        """The wanted columns that take part in a linear dependence among them, and the constants if they do."""
        gram = self._gram(wanted)
        kept = estimable_columns(gram, wanted[wanted])
        dependent = np.zeros_like(wanted)
        if kept.all():
            return dependent
        dependent[wanted], loadings = in_a_dependence(gram, kept)
        if self.constants.any():
            centre = self.centre[wanted]
            remainder = centre[~kept] - centre[kept] @ loadings
            size = np.abs(centre[~kept]) + np.abs(centre[kept]) @ np.abs(loadings)
            dependent[self.constants] = (np.abs(remainder) > _NO_LOADING * (size + _NO_LOADING)).any()
        return dependent


def _standardised(x: Floats, strata: Ints | None, layout: Layout) -> _Standardised:
    """Take out what the intercept, the baseline hazard or the strata absorb, and scale what is left."""
    centre = np.zeros(len(x))
    if layout.model.has_constant:
        centre = x.mean(axis=1)
    centred = x - centre[:, None]
    if strata is not None:
        total = np.sqrt(np.einsum("ij,ij->i", x, x))
        sizes = np.maximum(np.bincount(strata), 1)
        for column in centred:
            column -= (np.bincount(strata, column) / sizes)[strata]
    else:
        total = np.abs(centre) * np.sqrt(x.shape[1])
    length = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    varying = length > _CONSTANT * total
    length[~varying] = 1.0
    centred *= (varying / length)[:, None]
    return _Standardised(x=centred, varying=varying, centre=centre / length, constants=layout.term_of < 0)


def _by_coefficient(columns: Flags, design: Design) -> Flags:
    """The coefficients of these columns, and those of a level of the outcome that no row has.

    Such a level loses the thresholds on either side of it, or its own coefficients; the reference level loses all.
    """
    layout = design.layout
    lost = np.tile(columns, (layout.outcome_count, 1))
    if layout.model.has_levels and not layout.causes:
        absent = np.bincount(design.y.astype(np.int64), minlength=len(layout.outcome_levels)) == 0
        if layout.equations:
            lost[absent[1:] | absent[0]] = True
        else:
            lost[0, : len(absent) - 1] |= absent[:-1] | absent[1:]
    return lost.ravel()


def in_a_dependence(gram: Floats, kept: Flags) -> tuple[Flags, Floats]:
    """Flags the aliased columns and those of which they are combinations. Also returns the combinations."""
    loadings = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    involved = ~kept
    involved[kept] = (np.abs(loadings) > _NO_LOADING).any(axis=1)
    return involved, np.asarray(loadings, dtype=float)


def _distinct_rows(design: Design) -> int:
    """With fewer of these than columns, every column is in some dependence, which says nothing about any of them."""
    return np.unique(np.vstack([design.x, design.outcomes]), axis=1).shape[1]


def _term_blocks(layout: Layout) -> list[Flags]:
    """The columns of each term together with those of the terms that it contains, where they are several."""
    terms = layout.model.terms
    widths = np.bincount(layout.term_of + 1, minlength=len(terms) + 1)[1:]
    blocks = []
    for index, term in enumerate(terms):
        if len(term.parts) > 1:
            margins = [position for position, other in enumerate(terms) if term.contains(other)]
            blocks.append(np.isin(layout.term_of, [index, *margins]))
        elif widths[index] > 1:
            blocks.append(layout.term_of == index)
    return blocks
