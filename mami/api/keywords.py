"""Checks the keywords that R passes through `...` against those that the method takes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mami.errors import MamiError, suggestion
from mami.methods.pairings import PAIRINGS, Pairing, uses_criterion

# Arguments of R's back ends that have no twin here, with what to use where there is something.
_LACKING: dict[str, dict[str, str]] = {
    "dredge": {
        "beta": "", "ct_args": "", "evaluate": "", "extra": "", "m_max": "m_lim", "m_min": "m_lim",
        "rank": "criterion", "trace": "print_time", "varying": "",
    },
    "bic.glm": {
        "factor_prior_adjust": "prior_param", "glm_family": "model", "na_action": "missing_data",
        "occam_window": "OR", "wt": "aweights",
    },
    "cv.glmnet": {
        "alignment": "", "dfmax": "", "exclude": "var_remove", "family": "model", "foldid": "kfold", "gamma": "",
        "grouped": "", "intercept": "", "keep": "", "lambda": "lambdas", "lower_limits": "", "maxit": "",
        "nfolds": "kfold", "parallel": "ncores", "pmax": "", "relax": "", "thresh": "", "type_measure": "",
        "upper_limits": "", "weights": "aweights",
    },
}  # fmt: skip


def method_options(keywords: Mapping[str, Any], pairing: Pairing, criterion: str, general: Collection[str]) -> dict:
    """The keywords as plain data, in a fixed order; each must be one that this method takes."""
    defaults = pairing.load().defaults
    for name in keywords:
        if name not in defaults:
            raise MamiError(_refusal(name, pairing, criterion, general))
    given = {name: _plain(keywords[name]) for name in sorted(keywords)}
    return {name: value for name, value in given.items() if value is not None or defaults[name] is not None}


def _plain(value: Any) -> Any:
    """A copy that later changes to the caller's object cannot reach."""
    if isinstance(value, Mapping) or (hasattr(value, "to_dict") and value.index.inferred_type == "string"):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic) or hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=str)
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _describe(method: str, criteria: Collection[str]) -> str:
    return f"method={method!r}" + (f" with criterion {', '.join(criteria)}" if uses_criterion(method) else "")


def _refusal(name: str, pairing: Pairing, criterion: str, general: Collection[str]) -> str:
    if takers := [row for row in PAIRINGS if name in row.load().defaults]:
        uses = [
            _describe(method, [one for row in takers if row.method == method for one in row.criteria])
            for method in dict.fromkeys(row.method for row in takers)
        ]
        return f"{name} does not apply to {_describe(pairing.method, [criterion])}. It belongs to {'; '.join(uses)}."
    for function, arguments in _LACKING.items():
        if name in arguments:
            advice = f"Use {arguments[name]}=." if arguments[name] else "Remove it."
            return f"{name} is an argument of R's {function} that mami() lacks. {advice}"
    known = dict.fromkeys([*general, *(option for row in PAIRINGS for option in row.load().defaults)])
    return f"mami() has no argument {name!r}. {suggestion(name, known)}"
