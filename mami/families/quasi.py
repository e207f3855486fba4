"""Quasi-likelihood (Wedderburn 1974): a plain family whose variance is multiplied by an estimated dispersion."""

from dataclasses import replace

import numpy as np

from mami.arrays import Floats
from mami.families.binomial import BINOMIAL
from mami.families.family import Capability, Family, Words
from mami.families.observations import row_count
from mami.families.outcome import COUNTS, Written
from mami.families.poisson import POISSON, draw_counts
from mami.families.rows import RowModel, RowState
from mami.literature import Source

_TINY = 1e-300
_WEDDERBURN = Source(
    key="wedderburn1974",
    purpose="Quasi-likelihood",
    authors="Wedderburn, R. W. M.",
    year=1974,
    title="Quasi-likelihood functions, generalized linear models, and the Gauss-Newton method",
    venue="Biometrika",
    volume="61",
    pages="439-447",
)


def quasi_rows(plain: Family) -> RowModel:
    """As in QAIC, the dispersion is at least 1. It divides each row's log-likelihood."""

    def dispersion(state: RowState, rng: np.random.Generator | None) -> Floats:
        assert plain.variance is not None
        observed = state.observed
        mean = plain.mean(state.link)
        pearson = plain.row_weights(observed) @ ((observed.y - mean) ** 2 / np.maximum(plain.variance(mean), _TINY))
        if rng is None:
            return np.array([max(pearson / observed.n, 1.0)])
        return np.array([max(pearson / rng.chisquare(observed.n), 1.0)])

    def terms(state: RowState, parameters: Floats) -> Floats:
        y, weights = plain.rows.terms(state, parameters)
        return np.array([y, weights / parameters[0]])

    return replace(plain.rows, parameters=dispersion, terms=terms, has_dispersion=True)


def _quasi(plain: Family, title: str, regression: str) -> Family:
    def renamed(words: Words) -> Words:
        return replace(words, title=title, regression=regression, source=_WEDDERBURN)

    return replace(
        plain,
        name=f"quasi{plain.name}",
        words=renamed(plain.words),
        binary_words=plain.binary_words and renamed(plain.binary_words),
        rows=quasi_rows(plain),
        sample_size=row_count,  # the dispersion comes from the rows, however many trials each holds
        quasi=True,
        capabilities=frozenset({Capability.MEAN, Capability.DISPERSION, Capability.ROBUST}),
        groupings=tuple(grouping for grouping in plain.groupings if grouping.needs_robust),
        path_ending=None,
    )


def _draw_overdispersed(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    """Poisson counts around a gamma mean have the variance asked for."""
    mean = POISSON.mean(state.link)
    excess = parameters[0] - 1
    if excess > 0:
        mean = rng.gamma(mean / excess, excess)
    return draw_counts(mean, rng)


def _check_amounts(written: Written) -> None:
    written.require(0, written.values[0] >= 0, "values of at least 0", "Correct them, or use model='gaussian'.")
    if not written.values.any():
        written.require_variation(0)


QUASIBINOMIAL = _quasi(BINOMIAL, "Quasi-binomial", "quasi-binomial logistic regression")
_COUNTS = _quasi(POISSON, "Quasi-Poisson", "quasi-Poisson regression")
QUASIPOISSON = replace(
    _COUNTS, outcome=replace(COUNTS, check_values=_check_amounts), rows=replace(_COUNTS.rows, draw=_draw_overdispersed)
)
