"""Earlier names."""

from mami.bootstrap.origin import Origin  # noqa: F401
