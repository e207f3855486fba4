"""Model averaging and model selection after multiple imputation."""

import gc
from importlib import import_module
from typing import Any

from mami.errors import MamiError, MamiWarning
from mami.version import __version__

# Each name is loaded on first use, so that `import mami` and `mami --help` stay quick.
_HOMES = {
    "Imputations": "mami.api.imputations",
    "JMARegressor": "mami.estimators",
    "LAERegressor": "mami.estimators",
    "MMARegressor": "mami.estimators",
    "Result": "mami.api.result",
    "SL_jma": "mami.learners",
    "SL_jma2": "mami.learners",
    "SL_jma_all": "mami.learners",
    "SL_jma_int": "mami.learners",
    "SL_lae": "mami.learners",
    "SL_lae2": "mami.learners",
    "SL_lae_int": "mami.learners",
    "SL_mma": "mami.learners",
    "SL_mma2": "mami.learners",
    "SL_mma_all": "mami.learners",
    "SL_mma_int": "mami.learners",
    "amelia": "mami.api.amelia",
    "citation": "mami.report.citation",
    "jma": "mami.api.optimal",
    "lae": "mami.api.lae",
    "listSLWrappers": "mami.learners",
    "load": "mami.results.storage",
    "mami": "mami.api.analysis",
    "mataci": "mami.api.mataci",
    "mice": "mami.api.mice",
    "missingness": "mami.api.missingness",
    "mma": "mami.api.optimal",
    "mopt": "mami.api.mopt",
    "nelsonaalen": "mami.api.nelsonaalen",
    "smcfcs": "mami.api.smcfcs",
    "read": "mami.api.read",
}

# The estimators need scikit-learn, so `import *` and tools that walk `dir()` must not reach them.
__all__ = ["MamiError", "MamiWarning", "__version__", *(name for name in _HOMES if _HOMES[name] != "mami.estimators")]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("mami.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'mami' has no attribute {name!r}")
    if collecting := gc.isenabled():
        gc.disable()  # importing pandas and numba makes no garbage, but sets off collections that slow the start
    try:
        globals()[name] = getattr(import_module(_HOMES[name]), name)  # so that this runs once a name
    finally:
        if collecting:
            gc.enable()
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "datasets"]
