"""One data set's likelihood, ready to be fitted on any subset of its coefficients."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np
from scipy.special import expit

from mami.arrays import Flags, Floats
from mami.design.matrix import Design
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import EVALUATE, Likelihood, Variant
from mami.numerics.newton import FULL, OTHER, Fits, Problem, dispersion_of, empty_fits, fit_columns, solver_address

_USUAL = Variant()


@dataclass(frozen=True, eq=False)
class Fit:
    """One candidate. `coef` and `covariance` are in working units, with zeros for what is absent or aliased."""

    wanted: Flags
    kept: Flags
    diverging: Flags
    status: int
    rank: int
    loglik: float
    coef: Floats
    covariance: Floats | None


def _family_module(design: Design) -> str:
    if design.family == "cox":
        return "frailty" if design.layout.model.frailty else "cox"
    if design.groups is not None:
        return "mixed_gaussian" if design.family == "gaussian" else "mixed_glm"
    return "multivariate" if design.layout.outcome_count > 1 else design.family


def mean_response(family: str, link: Floats) -> Floats:
    """The inverse link; for Cox, the relative hazard."""
    with np.errstate(over="ignore"):
        return link if family == "gaussian" else expit(link) if family == "binomial" else np.exp(link)


class Model:
    """Fits candidates in working units, where every column is centred and scaled, and maps the answers back.

    It owns work space, so one thread uses it at a time. A `dispersion` is taken as known: it divides every
    log-likelihood and multiplies every covariance.
    """

    def __init__(self, design: Design, variant: Variant = _USUAL, dispersion: float | None = None) -> None:
        self.design, self.variant = design, variant
        self.term_of = design.layout.coefficient_terms
        x, self._centre, self._scale = _standardise(design)
        family = import_module(f"mami.families.{_family_module(design)}")
        self.likelihood: Likelihood = family.likelihood(design, x, variant)
        likelihood, p = self.likelihood, len(self.term_of)
        mean_weight = float(design.weights.mean())
        if dispersion and likelihood.quadratic:
            dispersion /= mean_weight * float(np.prod(likelihood.outcome_scale)) ** 2
        self.problem = Problem(
            address_of(likelihood.evaluate, EVALUATE),
            solver_address(),
            likelihood.data,
            likelihood.gram,
            likelihood.start,
            float(likelihood.constant),
            design.n * design.layout.outcome_count,
            likelihood.quadratic,
            likelihood.robust,
            np.ones(p + 1) if likelihood.inflation is None else likelihood.inflation,
            float(dispersion or 0.0),
            1.0 if design.family == "gaussian" else min(1.0, mean_weight),
        )
        self._fits = empty_fits(2, p, likelihood.robust)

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
        return full if wanted.all() else self._fit(OTHER, wanted, FULL, errors)

    def coefficients_of(self, terms: Flags) -> Flags:
        """The coefficients of a set of terms, the intercept included."""
        return np.append(terms, True)[self.term_of]

    def _fit(self, slot: int, wanted: Flags, parent: int, errors: bool) -> Fit:
        fits = self._fits
        loglik = fit_columns(self.problem, fits, slot, wanted, parent, errors)
        rank, status = int(fits.rank[slot]), int(fits.status[slot])
        covariance = fits.sandwich[slot] * dispersion_of(self.problem, fits.value[slot], rank) if errors else None
        diverging = fits.diverging[slot] & bool(status)
        return Fit(wanted, fits.kept[slot].copy(), diverging, status, rank, loglik, fits.coef[slot].copy(), covariance)

    def model_based_covariance(self, wanted: Flags) -> Floats:
        """The inverse information, where a fit would give the sandwich."""
        self.fit(wanted)
        return self.fits.inverse[FULL if wanted.all() else OTHER].copy()

    @cached_property
    def to_original(self) -> Floats:
        """The linear part of the map from working to original coefficients."""
        block = np.diag(1 / self._scale)
        if self.design.intercept:
            block[0] -= self._centre / self._scale
        scales = np.atleast_1d(self.likelihood.outcome_scale)
        return block * scales[0] if len(scales) == 1 else np.asarray(np.kron(np.diag(scales), block), dtype=float)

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
        return mean_response(rows.family, self.original_coef(fit.coef) @ rows.x + rows.offset)

    def pearson(self, fit: Fit) -> float:
        """The weighted sum of squared Pearson residuals."""
        design = self.design
        mean = self.fitted_mean(fit, design)
        variance = {"gaussian": np.ones_like(mean), "binomial": mean * (1 - mean), "poisson": mean}[design.family]
        return float(design.weights @ ((design.y - mean) ** 2 / np.maximum(variance, 1e-300)))

    def variance_component(self, fit: Fit) -> float | None:
        find = self.likelihood.variance_component
        return None if find is None else find(np.flatnonzero(fit.kept), fit.coef[fit.kept])


def _standardise(design: Design) -> tuple[Floats, Floats, Floats]:
    """The columns in working units, with their centres and scales. Centring needs a constant that absorbs it."""
    centre = design.x.mean(axis=1) * (design.intercept or design.family == "cox")
    centre[: int(design.intercept)] = 0.0
    x = design.x - centre[:, None]
    scale = np.sqrt(np.einsum("ij,ij->i", x, x) / design.n)
    constant = scale <= 1e-14 * np.abs(centre)  # what is left is the rounding of the mean
    scale[constant] = 1.0
    x *= (~constant / scale)[:, None]
    return x, centre, scale
