"""The options that shape a path, checked once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Floats
from mami.checks import as_list, flag, number, whole
from mami.design.matrix import Layout
from mami.design.terms import find_term
from mami.errors import MamiError, counted, listing

PATH_DEFAULTS: Mapping[str, Any] = {
    "alpha": 1,
    "nlambda": 100,
    "lambda_min_ratio": None,
    "standardize": True,
    "lambdas": None,
    "penalty_factor": None,
}
_USUAL_RATIO = 1e-4
_WIDE_RATIO = 1e-2  # with more slopes than rows
_LEAST_FOLDS = 3  # as in cv.glmnet


@dataclass(frozen=True)
class PathOptions:
    """The options of the elastic net's path.

    `lambdas` fall. `penalty_factor` has one number a slope, and a mean of 1.
    """

    alpha: float = 1.0
    nlambda: int = 100
    lambda_min_ratio: float | None = None
    standardize: bool = True
    lambdas: tuple[float, ...] | None = None
    penalty_factor: tuple[float, ...] | None = None

    @property
    def given(self) -> Floats | None:
        if self.lambdas is None:
            return None
        return np.array(self.lambdas)

    def shares(self, rows: int, slopes: int) -> Floats:
        """The usual penalties as shares of the first."""
        ratio = _USUAL_RATIO
        if self.lambda_min_ratio is not None:
            ratio = self.lambda_min_ratio
        elif rows < slopes:
            ratio = _WIDE_RATIO
        return np.exp(np.arange(self.nlambda) * (math.log(ratio) / (self.nlambda - 1)))


def path_options(options: Mapping[str, Any], layout: Layout) -> PathOptions:
    """Check the keywords of `PATH_DEFAULTS`; others are passed over."""
    options = {**PATH_DEFAULTS, **options}
    ratio = options["lambda_min_ratio"]
    if ratio is not None:
        ratio = number("lambda_min_ratio", ratio, 0, 1, "()")
    factors = options["penalty_factor"]
    if factors is not None:
        factors = _penalty_factors(factors, layout)
    nlambda = whole("nlambda", options["nlambda"], 2)
    lambdas = options["lambdas"]
    if lambdas is not None:
        lambdas = _falling(lambdas)
    if lambdas is not None and (ratio is not None or nlambda != PATH_DEFAULTS["nlambda"]):
        raise MamiError("lambdas gives the penalties, so nlambda and lambda_min_ratio cannot. Remove one or the other.")
    return PathOptions(
        alpha=number("alpha", options["alpha"], 0, 1),
        nlambda=nlambda,
        lambda_min_ratio=ratio,
        standardize=flag("standardize", options["standardize"]),
        lambdas=lambdas,
        penalty_factor=factors,
    )


def check_kfold(kfold: object) -> int:
    return whole("kfold", kfold, _LEAST_FOLDS)


def _falling(lambdas: Any) -> tuple[float, ...]:
    values = {number("Each of lambdas", value, 0, math.inf, "[)") for value in as_list(lambdas)}
    if not values:
        raise MamiError("lambdas is empty. Give at least one penalty, or remove it.")
    return tuple(sorted(values, reverse=True))


def _penalty_factors(given: Any, layout: Layout) -> tuple[float, ...]:
    def checked(value: Any) -> float:
        return number("Each penalty_factor", value, 0, math.inf, "[)")

    term_of = layout.term_of[layout.term_of >= 0]
    labels = layout.labels[-len(term_of) :]
    if isinstance(given, Mapping) or (hasattr(given, "to_dict") and given.index.inferred_type == "string"):
        factors = np.ones(len(labels))
        # Terms come first, so that a factor for one dummy stands whatever its term gets.
        for name, value in sorted(given.items(), key=lambda item: item[0] in labels):
            if name in labels:
                factors[labels.index(name)] = checked(value)
            else:
                term = find_term(name, layout.model.terms, layout.term_labels, "penalty_factor")
                factors[term_of == term] = checked(value)
    else:
        factors = np.array([checked(value) for value in as_list(given)])
        if len(factors) != len(labels):
            raise MamiError(
                f"penalty_factor has {counted(len(factors), 'value')}, but the model has "
                f"{counted(len(labels), 'slope')}: {listing(labels)}. Give one for each, or a dict by name."
            )
    if not factors.any():
        raise MamiError("penalty_factor is 0 for every column, so nothing is penalised. Make at least one positive.")
    return tuple((factors / factors.mean()).tolist())
