"""Example data. Each function returns a fresh copy."""

from mami.datasets._loaders import (
    beat_the_blues,
    birthwt,
    cement,
    freetrade,
    hiv_cohort,
    lung,
    lung_imputed,
    mgus,
    prostate,
)

__all__ = ["beat_the_blues", "birthwt", "cement", "freetrade", "hiv_cohort", "lung", "lung_imputed", "mgus", "prostate"]


def __dir__() -> list[str]:
    return __all__
