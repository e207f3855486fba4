"""One data set's likelihood, ready to be fitted on any subset of its coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.methods.method import Finding
from mami.methods.working_units import standardise
from mami.numerics.cholesky import find_estimable
from mami.numerics.compiled import address_of
from mami.numerics.iteration import CONVERGED
from mami.numerics.likelihood import EVALUATE, Likelihood, Procedure, Variant
from mami.numerics.newton import (
    FULL,
    OTHER,
    Fits,
    Problem,
    dispersion_of,
    empty_fits,
    fit_columns,
    penaliser_address,
    reported_slot,
    solver_address,
)

_USUAL = Variant()
_TINY = 1e-300
_BESIDE_X = ("layout", "outcomes", "weights", "offset", "strata", "groups")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One candidate. `coef` and `covariance` are in working units, with zeros for what is absent or aliased.

    Under Firth's penalty `loglik` is still the likelihood's own supremum; all else is the penalised fit's.
    """

    wanted: Flags
    kept: Flags
    diverging: Flags
    status: int
    rank: int
    loglik: float
    coef: Floats
    covariance: Floats | None

    @property
    def has_aliased_column(self) -> bool:
        return self.kept.tobytes() != self.wanted.tobytes()


class Model:
    """Fits candidates in working units, where every column is centred and scaled, and maps the answers back.

    It owns work space, so one thread uses it at a time. A `dispersion` is taken as known: it divides every
    log-likelihood and multiplies every covariance.
    """

    compiled = True  # the kernels can fit it
    failures = 0  # candidates that gave no fit at all

    def __init__(self, design: Design, variant: Variant = _USUAL, dispersion: float | None = None) -> None:
        self.design = design
        self.variant = variant
        self.family = design.layout.family
        self.term_of = design.layout.coefficient_terms
        self._x, self._units = standardise(design)
        self.likelihood: Likelihood = self.family.likelihood_of(design, self._x, variant)
        self.problem = self._problem(dispersion or 0.0)
        self._fits = empty_fits(2, len(self.term_of), self.likelihood.robust)

    def _problem(self, dispersion: float) -> Problem:
        likelihood = self.likelihood
        if likelihood.quadratic and dispersion:
            dispersion /= self.design.weights.mean() * np.prod(likelihood.outcome_scale) ** 2
        inflation = likelihood.inflation
        if inflation is None:
            inflation = np.ones(len(self.term_of) + 1)
        penalised = 0
        penaliser = 0
        if likelihood.penalised is not None:
            penalised = address_of(likelihood.penalised, EVALUATE)
            penaliser = penaliser_address()
        return Problem(
            address=address_of(likelihood.evaluate, EVALUATE),
            solver=solver_address(),
            data=likelihood.data,
            gram=likelihood.gram(),
            start=likelihood.start,
            constant=float(likelihood.constant),
            most_rank=(likelihood.trials or self.design.n) * self.design.layout.outcome_count,
            quadratic=likelihood.quadratic,
            robust=likelihood.robust,
            inflation=inflation,
            dispersion=float(dispersion),
            weight_unit=likelihood.weight_unit,
            penalised=penalised,
            penaliser=penaliser,
        )

    def move_to(self, design: Design) -> bool:
        """Become the model of another imputation, if only its columns differ. Returns whether that was possible.

        In small data, making the likelihood costs more than fitting it.
        """
        before = self.design
        if self._row_order is None or any(getattr(design, name) is not getattr(before, name) for name in _BESIDE_X):
            return False
        self.design = design
        self._x[:], self._units = standardise(design)
        if self.likelihood.data.x is not self._x:
            self.likelihood.data.x[:] = self._x.take(self._row_order, axis=1)
        self.problem.gram[:] = self.likelihood.gram()
        for name in ("full", "fits", "to_original"):
            self.__dict__.pop(name, None)
        return True

    @cached_property
    def _row_order(self) -> Ints | None:
        """The design's row for each of the likelihood's; None if the likelihood holds more that is made from x."""
        rows = self.family.rows
        is_plain = not (self.likelihood.robust or self.problem.penalised or self.problem.dispersion)
        if rows is None or rows.row_order is None or self.design.groups is not None or not is_plain:
            return None
        return rows.row_order(self.design)

    @property
    def procedure(self) -> Procedure:
        return self.likelihood.procedure

    @property
    def most_parameters(self) -> int:
        """The largest `rank` that a fit can have."""
        return len(self.term_of)

    def findings(self) -> list[Finding]:
        """What fitting the candidates has shown, beyond aliasing and the solver's status."""
        return []

    @cached_property
    def full(self) -> Fit:
        """The fit with every column."""
        return self._fit(FULL, np.ones(len(self.term_of), dtype=bool), -1, errors=True)

    @cached_property
    def fits(self) -> Fits:
        """The slots for compiled loops, with the full fit in the first."""
        self.full  # noqa: B018 - fits it
        return self._fits

    def fit(self, wanted: Flags, errors: bool = True) -> Fit:
        """The exact fit on some coefficients, started from the full one."""
        full = self.full
        if wanted.all():
            return full
        return self._fit(OTHER, wanted, FULL, errors)

    def has_residual_df(self, fit: Fit) -> bool:
        return fit.rank < self.problem.most_rank

    def residual_df(self, fit: Fit) -> float:
        """The degrees of freedom of one data set's t intervals; infinite except in plain generalised linear models."""
        return self.family.residual_df(self.design, fit.rank / self.design.layout.outcome_count)

    def require_estimable(self, fit: Fit) -> None:
        """Refuse a fit that has no residual degrees of freedom, or no likelihood."""
        if not self.has_residual_df(fit):
            raise MamiError(
                f"This needs the full model, whose {len(self.term_of):,} coefficients are too many for these "
                f"{self.design.n:,} rows. Leave out terms."
            )
        if not np.isfinite(fit.loglik):
            raise MamiError(
                "The full model's likelihood is not finite. "
                "Check that an offset is on the log scale, and that the outcome varies within groups."
            )

    def coefficients_of(self, terms: Flags) -> Flags:
        """The coefficients of a set of terms, with those that are in every model."""
        return np.append(terms, True)[self.term_of]

    def _fit(self, slot: int, wanted: Flags, parent: int, errors: bool) -> Fit:
        fits = self._fits
        loglik = fit_columns(self.problem, fits, slot, wanted, parent, errors)
        if self.problem.penalised:
            slot = reported_slot(self.problem, fits, slot)
        rank = int(fits.rank[slot])
        status = int(fits.status[slot])
        covariance = None
        if errors:
            covariance = fits.sandwich[slot] * dispersion_of(self.problem, fits.value[slot], rank)
        return Fit(
            wanted=wanted,
            kept=fits.kept[slot].copy(),
            diverging=fits.diverging[slot] & (status != CONVERGED),
            status=status,
            rank=rank,
            loglik=loglik,
            coef=fits.coef[slot].copy(),
            covariance=covariance,
        )

    def model_based_covariance(self, wanted: Flags) -> Floats:
        """The inverse information, where a fit would give the sandwich."""
        self.fit(wanted)
        slot = OTHER
        if wanted.all():
            slot = FULL
        if self.problem.penalised:
            slot = reported_slot(self.problem, self.fits, slot)
        return self.fits.inverse[slot].copy()

    @cached_property
    def to_original(self) -> Floats:
        """The linear part of the map from working to original coefficients."""
        block = self._units.to_original()
        scales = np.atleast_1d(self.likelihood.outcome_scale)
        if len(scales) == 1:
            return block * scales[0]
        return np.asarray(np.kron(np.diag(scales), block), dtype=float)

    def original_coef(self, coef: Floats) -> Floats:
        """One vector of coefficients, or each row of a matrix, on the original scale."""
        original = coef @ self.to_original.T
        if self.design.intercept:
            original[..., self.term_of < 0] += self.likelihood.outcome_centre
        return original

    def original_covariance(self, covariance: Floats) -> Floats:
        return self.to_original @ covariance @ self.to_original.T

    def fitted_mean(self, fit: Fit, rows: Design) -> Floats:
        """The mean of each of these rows, at the mean intercept if that is random."""
        return self.family.mean(self.original_coef(fit.coef) @ rows.x + rows.offset)

    def pearson(self, fit: Fit) -> float:
        """The weighted sum of squared Pearson residuals."""
        assert self.family.variance is not None
        mean = self.fitted_mean(fit, self.design)
        variance = np.maximum(self.family.variance(mean), _TINY)
        return float(self.family.row_weights(self.design) @ ((self.design.y - mean) ** 2 / variance))

    def variance_component(self, fit: Fit) -> float | None:
        if self.likelihood.variance_component is None:
            return None
        return self.likelihood.variance_component(np.flatnonzero(fit.kept), fit.coef[fit.kept])

    def parameters(self, fit: Fit) -> dict[str, float]:
        """The family's further parameters by name, such as theta."""
        if self.likelihood.parameters is None:
            return {}
        return self.likelihood.parameters(np.flatnonzero(fit.kept), fit.coef[fit.kept])


def estimable_columns(gram: Floats, wanted: Flags, most: int | None = None) -> Flags:
    """Up to `most` wanted columns that are no combination of earlier ones. `gram` is like a correlation matrix."""
    size = len(gram)
    most = min(size, most or size)
    kept = np.empty(size, dtype=bool)
    find_estimable(gram, wanted, most, kept, np.empty(size, dtype=np.int64), np.empty((most, most)))
    return kept
