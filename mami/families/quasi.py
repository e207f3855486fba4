"""Quasi-likelihood (Wedderburn 1974): a plain family whose variance is multiplied by an estimated dispersion."""

from dataclasses import replace

from mami.families.binomial import BINOMIAL
from mami.families.family import Capability, Family, Words
from mami.families.observations import row_count
from mami.families.outcome import COUNTS, OutcomeColumns
from mami.families.poisson import POISSON
from mami.literature import Source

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


def _quasi(plain: Family, title: str, regression: str) -> Family:
    def renamed(words: Words) -> Words:
        return replace(words, title=title, regression=regression, source=_WEDDERBURN)

    return replace(
        plain,
        name=f"quasi{plain.name}",
        words=renamed(plain.words),
        binary_words=plain.binary_words and renamed(plain.binary_words),
        sample_size=row_count,  # the dispersion comes from the rows, however many trials each holds
        quasi=True,
        capabilities=frozenset({Capability.MEAN, Capability.DISPERSION, Capability.ROBUST}),
        groupings=tuple(grouping for grouping in plain.groupings if grouping.needs_robust),
        path_ending=None,
        stratified=None,
    )


def _check_amounts(written: OutcomeColumns) -> None:
    written.require(0, written.values[0] >= 0, "values of at least 0", "Correct them, or use model='gaussian'.")
    if not written.values.any():
        written.require_variation(0)


QUASIBINOMIAL = _quasi(BINOMIAL, "Quasi-binomial", "quasi-binomial logistic regression")
_COUNTS = _quasi(POISSON, "Quasi-Poisson", "quasi-Poisson regression")
QUASIPOISSON = replace(_COUNTS, outcome=replace(COUNTS, check_values=_check_amounts))
