"""Model averaging and model selection after multiple imputation."""

import gc
from importlib import import_module
from typing import TYPE_CHECKING

from mami.errors import MamiError, MamiWarning
from mami.version import __version__

# Type checkers and editors read these imports. At run time each name is loaded on first use, from `_HOMES`, so that
# `import mami` and `mami --help` stay quick.
if TYPE_CHECKING:
    from mami import datasets as datasets
    from mami.api.amelia import amelia
    from mami.api.analysis import mami
    from mami.api.answer import Answer
    from mami.api.citation import citation
    from mami.api.describe import describe
    from mami.api.equation import Equation
    from mami.api.imputations import Imputations
    from mami.api.lae import LaeResult, lae
    from mami.api.mataci import MataciResult, mataci
    from mami.api.mice import mice
    from mami.api.missingness import Missingness, missingness
    from mami.api.mopt import MoptResult, mopt
    from mami.api.nelsonaalen import nelsonaalen
    from mami.api.optimal import JmaResult, MmaResult, jma, mma
    from mami.api.read import read
    from mami.api.result import Result, load
    from mami.api.smcfcs import smcfcs
    from mami.api.table import PaperTable
    from mami.estimators import JMARegressor as JMARegressor
    from mami.estimators import LAERegressor as LAERegressor
    from mami.estimators import MMARegressor as MMARegressor
    from mami.learners import (
        SL_jma,
        SL_jma2,
        SL_jma_all,
        SL_jma_int,
        SL_lae,
        SL_lae2,
        SL_lae_int,
        SL_mma,
        SL_mma2,
        SL_mma_all,
        SL_mma_int,
        listSLWrappers,
    )

_HOMES = {
    "Answer": "mami.api.answer",
    "Equation": "mami.api.equation",
    "Imputations": "mami.api.imputations",
    "JMARegressor": "mami.estimators",
    "JmaResult": "mami.api.optimal",
    "LAERegressor": "mami.estimators",
    "LaeResult": "mami.api.lae",
    "MMARegressor": "mami.estimators",
    "MataciResult": "mami.api.mataci",
    "Missingness": "mami.api.missingness",
    "MmaResult": "mami.api.optimal",
    "MoptResult": "mami.api.mopt",
    "PaperTable": "mami.api.table",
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
    "citation": "mami.api.citation",
    "describe": "mami.api.describe",
    "jma": "mami.api.optimal",
    "lae": "mami.api.lae",
    "listSLWrappers": "mami.learners",
    "load": "mami.api.result",
    "mami": "mami.api.analysis",
    "mataci": "mami.api.mataci",
    "mice": "mami.api.mice",
    "missingness": "mami.api.missingness",
    "mma": "mami.api.optimal",
    "mopt": "mami.api.mopt",
    "nelsonaalen": "mami.api.nelsonaalen",
    "read": "mami.api.read",
    "smcfcs": "mami.api.smcfcs",
}

# The estimators need scikit-learn, so `import *` and tools that walk `dir()` must not reach them.
__all__ = [
    "Answer",
    "Equation",
    "Imputations",
    "JmaResult",
    "LaeResult",
    "MamiError",
    "MamiWarning",
    "MataciResult",
    "Missingness",
    "MmaResult",
    "MoptResult",
    "PaperTable",
    "Result",
    "SL_jma",
    "SL_jma2",
    "SL_jma_all",
    "SL_jma_int",
    "SL_lae",
    "SL_lae2",
    "SL_lae_int",
    "SL_mma",
    "SL_mma2",
    "SL_mma_all",
    "SL_mma_int",
    "__version__",
    "amelia",
    "citation",
    "describe",
    "jma",
    "lae",
    "listSLWrappers",
    "load",
    "mami",
    "mataci",
    "mice",
    "missingness",
    "mma",
    "mopt",
    "nelsonaalen",
    "read",
    "smcfcs",
]


def _load(name: str) -> object:
    if name == "datasets":
        return import_module("mami.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'mami' has no attribute {name!r}")
    was_collecting = gc.isenabled()
    gc.disable()  # importing pandas and numba makes no garbage, but sets off collections that slow the start
    try:
        globals()[name] = getattr(import_module(_HOMES[name]), name)  # so that this runs once a name
    finally:
        if was_collecting:
            gc.enable()
    return globals()[name]


if not TYPE_CHECKING:  # a checker that saw it would accept any name
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "datasets"]
