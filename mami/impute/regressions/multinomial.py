"""Moved to `classes`."""

from mami.impute.regressions.classes import MULTINOMIAL

__all__ = ["MULTINOMIAL"]
