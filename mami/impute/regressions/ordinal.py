"""Moved to `classes`."""

from mami.impute.regressions.classes import ORDINAL

__all__ = ["ORDINAL"]
