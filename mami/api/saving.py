"""Where `load()` was."""

from mami.api.result import load

__all__ = ["load"]
