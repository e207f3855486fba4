"""The linear model."""

from mami.families.gaussian.least_squares import evaluate  # noqa: F401
