"""Earlier names."""

from mami.numerics.resampling import AT_B_PLUS_ONE, Draws, percentile_type  # noqa: F401
