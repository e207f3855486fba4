"""The former home of `mami.api.citation`."""

from mami.api.citation import citation  # noqa: F401
