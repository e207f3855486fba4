"""R MAMI's wrappers for the super learner. For scikit-learn's stacking, see `mami.estimators`."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mami.api.lae import GlmFamily, LaeResult, glm_choice
from mami.api.optimal import JmaResult, MmaResult
from mami.checks import accepts_dotted, whole
from mami.design.expression import Call, Constant, Name
from mami.design.options import model_from_options
from mami.design.terms import FullModel, ordered_terms
from mami.errors import MamiError, warn
from mami.families.gaussian.family import GAUSSIAN
from mami.families.registry import FAMILIES
from mami.inputs.arrays import JoinedData, as_frame, joined
from mami.inputs.sources import OneTable, describe_missing
from mami.methods.method import Settings
from mami.methods.optimal.average import Scheme, by_terms
from mami.pipeline.one_data_set import fit_lae, fit_optimal

_Covariates = OneTable | ArrayLike
_Extra = Literal["interactions", "squares"] | None
_DESCRIPTIONS: dict[str, str] = {}
_EXTRA_WORDS = {
    None: "",
    "interactions": ", with all two-way interactions",
    "squares": ", with the squares of continuous columns",
}
_DOCSTRING = """{description}.

Parameters
----------
Y
    The outcome, one value for each row of `X`.
X, newX
    Covariates to fit on and to predict for: data frames or arrays. A first column of ones is dropped.
family
    "gaussian", "binomial" or "poisson". Only the LASSO wrappers use it; the others fit linear models.
cts_num
    Where squares are added, a numeric column with more distinct values than this gets one.
**ignored
    Whatever else a super learner passes. No fit is weighted.

Returns
-------
Learned
    `pred` holds the means for `newX`, and `fit` has `object` and `predict(newdata)`.
"""


@dataclass(frozen=True, eq=False)
class LearnerFit:
    """`object` is the result of `mma()`, `jma()` or `lae()`."""

    object: MmaResult | JmaResult | LaeResult
    _given: tuple[str, ...]

    def predict(self, newdata: _Covariates) -> pd.Series:
        """Means for new rows, from their raw columns."""
        return self.object.predict(as_frame(newdata, "newdata", self._given))


@dataclass(frozen=True, eq=False)
class Learned:
    """What a wrapper returns."""

    pred: pd.Series
    fit: LearnerFit


class _Wrapper(Protocol):
    def __call__(
        self,
        Y: ArrayLike,
        X: _Covariates,
        newX: _Covariates,
        family: GlmFamily = "gaussian",
        *,
        cts_num: int = 10,
        **ignored: Any,
    ) -> Learned: ...


def _wrapper(name: str, description: str, scheme: Scheme | None, extra: _Extra = None) -> _Wrapper:
    """`scheme` is None for LASSO averaging."""

    def learn(
        Y: ArrayLike,
        X: _Covariates,
        newX: _Covariates,
        family: GlmFamily = "gaussian",
        *,
        cts_num: int = 10,
        **ignored: Any,
    ) -> Learned:
        glm_choice("family", family)
        sample = joined(Y, X, "Y", "X")
        new = as_frame(newX, "newX", sample.given)
        fitted_family = _family(name, sample, family, linear=scheme is not None)
        model = _model(sample, fitted_family, extra, whole("cts_num", cts_num))
        missing = describe_missing(sample.table, model.columns)
        if missing:
            raise MamiError(
                f"Y and X must be complete, but values are missing in {missing}. Impute them, or drop the rows."
            )
        if ignored.get("obsWeights") is not None and len(np.unique(ignored["obsWeights"])) > 1:
            warn(f"{name} ignores obsWeights: every row counts the same.")
        fit = LearnerFit(_fit(model, sample, scheme), sample.given)
        for note in fit.object.notes:
            warn(note)
        return Learned(fit.predict(new), fit)

    _DESCRIPTIONS[name] = description + _EXTRA_WORDS[extra]
    learn.__name__ = learn.__qualname__ = name
    learn.__doc__ = _DOCSTRING.format(description=_DESCRIPTIONS[name])
    return accepts_dotted(learn)


def _family(name: str, sample: JoinedData, family: str, linear: bool) -> str:
    """As in R MAMI, a binary family whose outcome is not binary gives way to a linear model."""
    outcome = sample.table[sample.outcome]
    binary = len(outcome.levels) == 2 or (not outcome.levels and np.isin(outcome.values, (0, 1)).all())
    if linear and binary:
        raise MamiError(f"{name} fits linear models, but Y has only 0 and 1. Use SL_lae with family='binomial'.")
    if linear:
        return GAUSSIAN.name
    if FAMILIES[family].outcome.kind == "binary" and not binary:
        warn(f"{name} fits a linear model, as Y is not 0 and 1: its predictions may be no probabilities.")
        return GAUSSIAN.name
    return family


def _model(sample: JoinedData, family: str, extra: _Extra, cts_num: int) -> FullModel:
    table = sample.table
    ones = [name for name in sample.given[:1] if not table[name].levels and (table[name].values == 1).all()]
    model = model_from_options(table, family, sample.outcome, var_remove=ones)
    products = [term.variables for term in model.terms]
    variables = [variable for (variable,) in products]
    if extra == "interactions":
        products += combinations(variables, 2)
    elif extra == "squares":
        products += [
            (Call("I", (Call("^", (variable, Constant(2.0))),)),)
            for variable in variables
            if isinstance(variable, Name) and len(np.unique(table[variable.name].values)) > cts_num
        ]
    return replace(model, terms=ordered_terms(products))


def _fit(model: FullModel, sample: JoinedData, scheme: Scheme | None) -> MmaResult | JmaResult | LaeResult:
    if scheme is None:
        return LaeResult(fit_lae(model, sample, Settings(kfold=10), seed=0))
    fit = fit_optimal(model, sample, scheme, seed=0)
    if scheme.candidates == "terms":
        return MmaResult(fit)
    return JmaResult(fit)


_MMA = "Mallows averaging of nested terms", by_terms(r_compat=False)
_JMA = "Jackknife averaging of nested columns", Scheme(jackknife=True, candidates="columns")
_LAE = "LASSO averaging", None

SL_mma = _wrapper("SL_mma", *_MMA)
SL_mma_int = _wrapper("SL_mma_int", *_MMA, "interactions")
SL_mma2 = _wrapper("SL_mma2", *_MMA, "squares")
SL_jma = _wrapper("SL_jma", *_JMA)
SL_jma_int = _wrapper("SL_jma_int", *_JMA, "interactions")
SL_jma2 = _wrapper("SL_jma2", *_JMA, "squares")
SL_mma_all = _wrapper("SL_mma_all", "Mallows averaging of all subsets", Scheme(jackknife=False, candidates="all"))
SL_jma_all = _wrapper("SL_jma_all", "Jackknife averaging of all subsets", Scheme(jackknife=True, candidates="all"))
SL_lae = _wrapper("SL_lae", *_LAE)
SL_lae_int = _wrapper("SL_lae_int", *_LAE, "interactions")
SL_lae2 = _wrapper("SL_lae2", *_LAE, "squares")


def listSLWrappers() -> None:
    """Print the wrappers, each with what it fits."""
    for name, description in _DESCRIPTIONS.items():
        print(f"{name:<12}{description}")
