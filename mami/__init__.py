"""Model averaging and model selection after multiple imputation."""

from importlib import import_module
from typing import Any

from mami.errors import MamiError, MamiWarning
from mami.version import __version__

# Each name is loaded on first use, so that `import mami` and `mami --help` stay quick.
_HOMES = {
    "Imputations": "mami.inputs.imputations",
    "Result": "mami.report.result",
    "amelia": "mami.impute.amelia",
    "jma": "mami.api.optimal",
    "lae": "mami.api.lae",
    "load": "mami.report.storage",
    "mami": "mami.api.analysis",
    "mice": "mami.impute.mice",
    "mma": "mami.api.optimal",
    "read": "mami.inputs.files",
}

__all__ = ["MamiError", "MamiWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("mami.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'mami' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "datasets"]
