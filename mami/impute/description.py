"""An earlier name."""

from mami.impute.imputers import describe  # noqa: F401
