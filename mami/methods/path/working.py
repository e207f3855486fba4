"""Some rows of a design for the solver: a family's likelihood on standardised columns, of curvature near 1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.families.family import Capability
from mami.families.gaussian import least_squares
from mami.numerics.compiled import address_of, lean_kernel
from mami.numerics.likelihood import EVALUATE, VALUE, Data, Variant, evaluate_at

_AS_GLMNET = Variant(breslow=True)
_CONSTANT = 1e-14  # a spread below this share of the mean is its rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingProblem:
    """Some rows' likelihood in the solver's units.

    `evaluate` gives minus the deviance over 2 `drawn` `unit` `outcome_scale`, plus `saturated`.

    So the working penalty is the penalty over `unit`.

    Attributes
    ----------
    address
        Of the family's `evaluate`.
    drawn
        The rows, counted with their repeats.
    centre, scale : (columns,)
        Working column = (column - centre) / scale.
    outcome_centre, outcome_scale
        The same for a least-squares outcome.
    """

    address: int
    data: Data
    start: Floats
    quadratic: bool
    saturated: float
    drawn: int
    unit: float
    centre: Floats
    scale: Floats
    intercept: bool
    outcome_centre: float = 0.0
    outcome_scale: float = 1.0

    def original(self, coefs: Floats) -> Floats:
        """Rows of working coefficients on the original scale."""
        coefs = coefs * (self.outcome_scale / self.scale)
        if self.intercept:
            coefs[:, 0] += self.outcome_centre - coefs @ self.centre
        return coefs

    def deviances(self, coefs: Floats) -> Floats:
        """The deviance at each row of `coefs`, on the original scale, with the weights scaled to a mean of 1."""
        working = coefs * (self.scale / self.outcome_scale)
        if self.intercept:
            working[:, 0] += (coefs @ self.centre - self.outcome_centre) / self.outcome_scale
        count, width = coefs.shape
        values = np.empty(count)
        _evaluate_each(self.address, self.data, working, np.empty(width, dtype=np.int64), np.empty((2, width)), values)
        return 2 * self.drawn * self.unit * self.outcome_scale * (self.saturated - values)


def working_problem(design: Design, counts: Ints) -> WorkingProblem | None:
    """The problem with each row taken `counts` times; None if not even the model without terms has a finite fit."""
    family = design.layout.family
    rows = counts.nonzero()[0]
    part = replace(
        design,
        x=np.empty((len(design.x), len(rows))),
        outcomes=design.outcomes.take(rows, axis=1),
        weights=design.weights[rows] * counts[rows],
        offset=design.offset[rows],
    )
    if not family.has_null_model(part):
        return None
    total = family.row_weights(part).sum()
    shares = family.row_weights(part) / total
    centre = np.zeros(len(design.x))
    scale = np.ones(len(design.x))
    _standardise(design.x, rows, shares, int(design.intercept), part.x, centre, scale)
    drawn = int(counts.sum())
    if family.can(Capability.LEAST_SQUARES):
        return _least_squares(part, shares, drawn, centre, scale)

    unit = _null_information(part, shares)
    likelihood = family.likelihood(replace(part, weights=part.weights / (total * unit)), part.x, _AS_GLMNET)
    return WorkingProblem(
        address=address_of(likelihood.evaluate, EVALUATE),
        data=likelihood.data,
        start=likelihood.start,
        quadratic=False,
        saturated=likelihood.saturated(),
        drawn=drawn,
        unit=unit,
        centre=centre,
        scale=scale,
        intercept=design.intercept,
    )


def _null_information(part: Design, shares: Floats) -> float:
    """Roughly, that of one row. Dividing the likelihood by it makes every tolerance free of units."""
    family = part.layout.family
    if family.variance is None:
        return family.sample_size(part) / part.n
    return float(family.variance(part.y @ shares))


def _least_squares(part: Design, shares: Floats, drawn: int, centre: Floats, scale: Floats) -> WorkingProblem:
    """On the rows themselves: reducing them to a triangle, as the search does, would cost more than the path."""
    y = part.y - part.offset
    mean = float(y[0] + (y - y[0]) @ shares)  # exact for a constant outcome
    roots = np.sqrt(shares)
    y = (y - mean) * roots
    spread = math.sqrt(y @ y) or 1.0
    np.multiply(part.x, roots, out=part.x)
    return WorkingProblem(
        address=address_of(least_squares.evaluate, EVALUATE),
        data=Data(x=part.x, y=y / spread, weights=np.ones(part.n), offset=np.zeros(part.n), work=np.empty((1, part.n))),
        start=np.zeros(len(part.x)),
        quadratic=True,
        saturated=0.0,
        drawn=drawn,
        unit=spread,
        centre=centre,
        scale=scale,
        intercept=part.intercept,
        outcome_centre=mean,
        outcome_scale=spread,
    )


@lean_kernel
def _standardise(
    x: Floats, rows: Ints, shares: Floats, first_slope: int, out: Floats, centre: Floats, scale: Floats
) -> None:
    """out = (x[:, rows] - centre) / scale, of mean 0 and variance 1 by `shares`. A constant column becomes 0."""
    for j in range(first_slope):
        for i in range(len(rows)):
            out[j, i] = x[j, rows[i]]
    for j in range(first_slope, len(x)):
        source = x[j]
        column = out[j]
        origin = source[rows[0]]  # so that a constant column cancels exactly
        for i in range(len(rows)):
            column[i] = source[rows[i]] - origin
        mean = 0.0
        for i in range(len(rows)):
            mean += shares[i] * column[i]
        variance = 0.0
        for i in range(len(rows)):
            variance += shares[i] * (column[i] - mean) ** 2
        centre[j] = origin + mean
        inverse = 0.0
        if math.sqrt(variance) > _CONSTANT * abs(centre[j]):
            scale[j] = math.sqrt(variance)
            inverse = 1.0 / scale[j]
        for i in range(len(rows)):
            column[i] = (column[i] - mean) * inverse


@lean_kernel
def _evaluate_each(address: int, data: Data, coefs: Floats, columns: Ints, spare: Floats, values: Floats) -> None:
    """The log-likelihood at each row of `coefs`, (fits, p). `columns` (p,) and `spare` (2, p) are work space."""
    compact = spare[0]
    for fit in range(len(coefs)):
        count = 0
        for j in range(len(columns)):
            if coefs[fit, j] != 0.0:
                columns[count] = j
                compact[count] = coefs[fit, j]
                count += 1
        values[fit] = evaluate_at(address, data, columns[:count], compact[:count], VALUE, spare[1], spare)
