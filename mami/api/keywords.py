"""Checks the keywords that R passes through `...` against those that the method takes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mami.errors import MamiError, suggestion
from mami.methods.pairings import PAIRINGS, Pairing, uses_criterion

_WHICH_WEIGHTS = (
    "Use fweights= for counts of people, sweights= for sampling or inverse-probability weights, and aweights= for "
    "precisions."
)
# Names from other programs, whose nearest spelling here would mean something else.
_ADVICE = {
    "weight": _WHICH_WEIGHTS,
    "weights": _WHICH_WEIGHTS,
    "wt": _WHICH_WEIGHTS,
    "sample_weight": _WHICH_WEIGHTS,
    "iweights": _WHICH_WEIGHTS,
    "pweights": "Use sweights=.",
    "freq_weights": "Use fweights=.",
    "var_weights": "Use aweights=.",
    "strata": "Use add_stratum= for a Cox model's strata, and survey_strata= for those of a survey's design.",
    "cluster": "Use id=, with robust=True for cluster-robust errors.",
    "groups": "Use id=.",
    "family": "Use model=.",
    "model_family": "Use model=.",
    "exposure": "Put offset(log(...)) in the formula; offset= takes a column that is logged already.",
}
# Arguments of R's back ends that mami() lacks, and what stands in for some of them.
_LACKING = {
    "dredge": "beta ct_args evaluate extra m_max m_min rank trace varying",
    "bic.glm": "factor_prior_adjust glm_family na_action occam_window",
    "cv.glmnet": (
        "alignment dfmax exclude foldid gamma grouped intercept keep lambda lower_limits maxit nfolds parallel pmax "
        "relax thresh type_measure upper_limits"
    ),
}
_IN_PLACE_OF = {
    "m_max": "m_lim",
    "m_min": "m_lim",
    "rank": "criterion",
    "trace": "print_time",
    "factor_prior_adjust": "prior_param",
    "glm_family": "model",
    "na_action": "missing_data",
    "occam_window": "OR",
    "exclude": "var_remove",
    "foldid": "kfold",
    "lambda": "lambdas",
    "nfolds": "kfold",
    "parallel": "ncores",
}


def method_options(
    keywords: Mapping[str, Any], pairing: Pairing, criterion: str, general: Collection[str], model: object = None
) -> dict:
    """The keywords as plain data, in a fixed order; each must be one that this method takes.

    A `model` that is a function joins them as "function".
    """
    defaults = pairing.implementation.defaults
    for name in keywords:
        if name not in defaults:
            raise MamiError(_refusal(name, pairing, criterion, general))
    given = {name: _plain(keywords[name]) for name in sorted(keywords)}
    if callable(model):
        given["function"] = model
    return {name: value for name, value in given.items() if value is not None or defaults[name] is not None}


def _plain(value: Any) -> Any:
    """A copy that later changes to the caller's object cannot reach."""
    if isinstance(value, Mapping) or (isinstance(value, pd.Series) and value.index.inferred_type == "string"):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic) or hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=str)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def _describe(method: str, criteria: Collection[str]) -> str:
    if uses_criterion(method):
        return f"method={method!r} with criterion {', '.join(criteria)}"
    return f"method={method!r}"


def _refusal(name: str, pairing: Pairing, criterion: str, general: Collection[str]) -> str:
    takers = [row for row in PAIRINGS if name in row.implementation.defaults]
    if takers:
        uses = [
            _describe(method, [one for row in takers if row.method == method for one in row.criteria])
            for method in dict.fromkeys(row.method for row in takers)
        ]
        return f"{name} does not apply to {_describe(pairing.method, [criterion])}. It belongs to {'; '.join(uses)}."
    if name in _ADVICE:
        return f"mami() has no argument {name!r}. {_ADVICE[name]}"
    for function, arguments in _LACKING.items():
        if name in arguments.split():
            advice = f"Use {_IN_PLACE_OF[name]}=." if name in _IN_PLACE_OF else "Remove it."
            return f"{name} is an argument of R's {function} that mami() lacks. {advice}"
    known = dict.fromkeys([*general, *(option for row in PAIRINGS for option in row.implementation.defaults)])
    return f"mami() has no argument {name!r}. {suggestion(name, known)}"
