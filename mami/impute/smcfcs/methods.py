"""Which method suits a column: whether it is a number or a category, its scale, and whether it belongs to groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice
from mami.errors import MamiError, counted
from mami.impute.amelia.scales import Logarithm, Scale
from mami.impute.columns import (
    is_binary,
    is_incomplete,
    observed,
)
from mami.impute.informed.groups import is_constant_within
from mami.inputs.table import Column

CovariateMethod = Literal["flexible", "norm", "lognorm", "logreg", "polyreg", "polr"]
_FOR_NUMBERS = ("flexible", "norm", "lognorm")
_FOR_CATEGORIES = ("logreg", "polyreg", "polr")
_FEWEST_OBSERVED = 5
_MOST_LEVELS = 50
_LOGARITHM = Logarithm(shift=0.0, excess=0.0)


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A column as the covariate models see it.

    Attributes
    ----------
    scale
        That on which a number is nearest to normal. A category has none.
    chosen
        The method that the user asked for.
    simple_method
        A category's method, or a number's short of the flexible one. Empty for a complete column.
    by_group
        It is imputed once a group.
    """

    name: str
    scale: Scale | None
    chosen: str | None = None
    simple_method: str = ""
    by_group: bool = False
    by_outer_group: bool = False  # where groups are nested, `by_group` alone means the inner ones
    is_integer: bool = False

    @property
    def is_category(self) -> bool:
        return self.scale is None


def covariate_of(
    name: str, column: Column, is_coded: bool, method: str | None, scales: Mapping[str, Scale], codes: Ints | None
) -> Covariate:
    is_category = is_coded or column.is_factor or column.kind == "logical" or is_binary(column)
    if method is not None:
        choice(f"method for {name!r}", method, (*_FOR_NUMBERS, *_FOR_CATEGORIES))
    if not is_incomplete(column):
        if is_category:
            return Covariate(name=name, scale=None)
        return Covariate(name=name, scale=Scale())
    values = observed(column)
    by_group = codes is not None and _belongs_to_groups(column, codes)
    if codes is not None and by_group:
        first_rows = np.unique(codes[~np.isnan(column.values)], return_index=True)[1]
        require_observed(name, values[first_rows], "group")
    else:
        require_observed(name, values, "value")
    covariate = Covariate(name=name, scale=None, chosen=method, by_group=by_group, is_integer=column.kind == "integer")
    if method is None and is_category:
        method = _category_method(column)
    if method in _FOR_CATEGORIES:
        _check_category(name, values, method)
        return replace(covariate, simple_method=method)
    if is_category:
        raise MamiError(
            f"method: {method!r} is for numbers, but {name!r} holds categories. Use {_category_method(column)!r}."
        )
    scale = _number_scale(name, values, method, scales.get(name))
    if type(scale) is Scale:
        return replace(covariate, scale=scale, simple_method="norm")
    return replace(covariate, scale=scale, simple_method="lognorm")


def _belongs_to_groups(column: Column, codes: Ints) -> bool:
    """A baseline value may also stand in just one row of each group."""
    return bool(np.bincount(codes[~np.isnan(column.values)]).max(initial=0) <= 1) or is_constant_within(column, codes)


def require_observed(name: str, values: Floats, unit: str) -> None:
    if len(values) < _FEWEST_OBSERVED:
        raise MamiError(
            f"{name!r} has only {counted(len(values), f'observed {unit}')}, and imputing it needs at least "
            f"{_FEWEST_OBSERVED}. Leave it out of the model."
        )
    if np.ptp(values) == 0:
        raise MamiError(f"{name!r} is the same wherever it is observed, so nothing can be learned of it. Leave it out.")


def _category_method(column: Column) -> str:
    if len(np.unique(observed(column))) == 2:
        return "logreg"
    if column.kind == "ordered":
        return "polr"
    return "polyreg"


def _check_category(name: str, values: Floats, method: str) -> None:
    count = len(np.unique(values))
    if method == "logreg" and count != 2:
        raise MamiError(
            f"method: 'logreg' is for two values, but {name!r} has {count:,}. Use 'polyreg', 'polr' or 'norm'."
        )
    if count > _MOST_LEVELS:
        raise MamiError(
            f"{name!r} has {count:,} different values, and {method!r} takes up to {_MOST_LEVELS}. "
            "Merge levels, or for a number use 'norm'."
        )


def _number_scale(name: str, values: Floats, method: str | None, in_formula: Scale | None) -> Scale:
    if method == "norm":
        return Scale()
    if isinstance(in_formula, Logarithm):
        return in_formula
    is_positive = values.min() > 0
    if method == "lognorm" and not is_positive and in_formula is None:
        raise MamiError(f"method: 'lognorm' is for positive numbers, but {name!r} holds {values.min():g}. Use 'norm'.")
    if not is_positive:
        return in_formula or Scale()
    if method == "lognorm" or in_formula is not None or _lognormal_fits_better(values):
        return _LOGARITHM
    return Scale()


def _lognormal_fits_better(values: Floats) -> bool:
    """By the two maximised likelihoods, which have as many parameters."""
    logs = np.log(values)
    return bool(np.log(logs.std()) + logs.mean() < np.log(values.std()))


def least_whole_number(scale: Scale | None) -> float:
    """A draw must not be rounded to a number that has no logarithm."""
    if isinstance(scale, Logarithm):
        return math.floor(-scale.shift) + 1
    return -math.inf
