"""The methods by which mice redraws a column, one record each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, import_extra
from mami.impute.columns import observed
from mami.impute.mice.matching import draw_linear, matched_donors, predict, predictive_mean_donors
from mami.impute.regressions.classes import (
    MULTINOMIAL,
    ORDINAL,
    Cases,
    ClassFit,
    ClassModel,
    augmented_cases,
    draw_classes,
    plain_cases,
)
from mami.impute.regressions.encoding import Encoding, gather
from mami.impute.regressions.predictors import Predictors
from mami.inputs.table import Column

_MOST_CLASSES = 50
_MOST_COEFFICIENTS = 2_000
# The trees of R's mice: the fewest rows in a leaf and in a node that is split, and the least share of the impurity
# that a split must remove.
_LEAST_LEAF = 5
_LEAST_SPLIT = 15
_LEAST_GAIN = 1e-4


@dataclass(frozen=True)
class Target:
    """A variable to impute: the rows that its model is fitted on, and those that it fills."""

    name: str
    encoding: Encoding
    columns: Ints  # of the design: the intercept, the predictors and the variable itself
    fitted: Ints
    weights: Floats  # 1 on the fitted rows, else 0
    values: Floats  # on the fitted rows
    missing: Ints
    known: Ints  # the rows in which all predictors have a value

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    @cached_property
    def levels(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def classes(self) -> Ints:
        """The values as positions in `levels`."""
        return self.levels.searchsorted(self.values)


@dataclass(frozen=True)
class ChainState:
    """What the visits of one run share."""

    design: Floats  # with the latest draws
    rng: np.random.Generator
    donors: int
    r_compat: bool
    starts: dict[tuple[str, str, bytes], Floats] = field(default_factory=dict)  # each model's last fit
    not_ordinal: set[str] = field(default_factory=set)  # the columns for which "polr" did not converge


@dataclass(frozen=True, kw_only=True)
class MiceMethod:
    """
    Attributes
    ----------
    draw
        New values for the target's missing cells.
    check
        Refuses a column that the method does not suit, given the method's name, the column's name and the column.
    gives_fractions
        Whole numbers become real.
    improper_in_r
        R imputes from the estimates, without drawing parameters.
    """

    name: str
    draw: Callable[[Target, Predictors, ChainState], Floats]
    check: Callable[[str, str, Column], None]
    gives_fractions: bool = False
    improper_in_r: bool = False


def _draw_pmm(target: Target, predictors: Predictors, state: ChainState) -> Floats:
    draw = draw_linear(predictors, state.rng)
    donors = predictive_mean_donors(
        state.design, predictors.columns, draw, target.fitted, target.missing, state.donors, state.rng
    )
    return target.values[donors]


def _draw_norm(target: Target, predictors: Predictors, state: ChainState) -> Floats:
    draw = draw_linear(predictors, state.rng)
    means = predict(state.design, predictors.columns, draw.drawn, target.missing)
    standardised = means + draw.residual_sd * state.rng.standard_normal(means.size)
    return target.encoding.centre + target.encoding.sd * standardised


def _draw_logreg(target: Target, predictors: Predictors, state: ChainState) -> Floats:
    fit = _fit("logreg", MULTINOMIAL, _cases(target, predictors, state), target, predictors, state)
    return _levels_from(MULTINOMIAL, fit.normal_draw(state.rng), target, predictors, state)


def _draw_polyreg(target: Target, predictors: Predictors, state: ChainState) -> Floats:
    size = (target.levels.size - 1) * predictors.columns.size
    if size > _MOST_COEFFICIENTS:
        raise MamiError(f"'polyreg' for {target.name!r} needs {size:,} coefficients. Use fewer predictors, or 'pmm'.")
    cases = _cases(target, predictors, state)
    fit = _fit("polyreg", MULTINOMIAL, cases, target, predictors, state)
    return _levels_from(MULTINOMIAL, _coefficients(MULTINOMIAL, cases, fit, state), target, predictors, state)


def _draw_polr(target: Target, predictors: Predictors, state: ChainState) -> Floats:
    cases = _cases(target, predictors, state)
    fit = _fit("polr", ORDINAL, cases, target, predictors, state)
    if not fit.converged:
        state.not_ordinal.add(target.name)
        return _draw_polyreg(target, predictors, state)
    return _levels_from(ORDINAL, _coefficients(ORDINAL, cases, fit, state), target, predictors, state)


def _cases(target: Target, predictors: Predictors, state: ChainState) -> Cases:
    count = target.levels.size
    if state.r_compat and target.missing.size == 1:
        return plain_cases(state.design, predictors.columns, target.fitted, target.classes, count)
    return augmented_cases(state.design, predictors.columns, target.fitted, target.classes, count, target.known)


def _fit(
    method: str, model: ClassModel, cases: Cases, target: Target, predictors: Predictors, state: ChainState
) -> ClassFit:
    key = (target.name, method, predictors.columns.tobytes())
    fit = model.fit(cases, state.starts.get(key))
    has_pseudo_rows = cases.weights.size > cases.real  # without them the fit may be on its way to infinity
    if fit.converged and has_pseudo_rows:
        state.starts[key] = fit.coefficients
    return fit


def _coefficients(model: ClassModel, cases: Cases, fit: ClassFit, state: ChainState) -> Floats:
    if state.r_compat:
        return fit.coefficients
    return model.draw(cases, fit, state.rng)


def _levels_from(
    model: ClassModel, coefficients: Floats, target: Target, predictors: Predictors, state: ChainState
) -> Floats:
    shares = model.shares(gather(state.design, predictors.columns, target.missing, 0), coefficients)
    return target.levels[draw_classes(shares, state.rng)]


def _draw_cart(target: Target, predictors: Predictors, state: ChainState) -> Floats:
    """A random donor from the row's leaf (Doove, van Buuren and Dusseldorp 2014)."""
    trees = import_extra("sklearn.tree", "sklearn", "method 'cart'")
    rng = state.rng
    n = target.fitted.size
    donors = np.arange(n)
    if not state.r_compat:  # a tree has no parameters to draw, so it is grown on a resample
        donors = rng.integers(n, size=n)
    if target.encoding.dummies.size:
        grower = trees.DecisionTreeClassifier
        response = target.classes[donors]
        impurity = 1 - np.sum((np.bincount(response) / n) ** 2)
    else:
        grower = trees.DecisionTreeRegressor
        response = state.design[target.encoding.position, target.fitted[donors]]
        impurity = response.var()
    tree = grower(
        min_samples_leaf=_LEAST_LEAF,
        min_samples_split=_LEAST_SPLIT,
        min_impurity_decrease=_LEAST_GAIN * impurity,
        random_state=int(rng.integers(2**32)),
    )
    x = gather(state.design, predictors.columns, target.fitted[donors], 0).T
    offered = tree.fit(x, response).apply(x)
    wanted = tree.apply(gather(state.design, predictors.columns, target.missing, 0).T)
    return target.values[donors[matched_donors(offered.astype(np.float64), wanted.astype(np.float64), 1, rng)]]


def _takes_anything(method: str, name: str, column: Column) -> None:
    """Copying observed values suits every column."""


def _needs_numbers(method: str, name: str, column: Column) -> None:
    if column.is_factor or column.kind == "logical":
        raise MamiError(
            f"method {method!r} is for numbers, but {name!r} holds categories. Use 'logreg', 'polyreg' or 'pmm'."
        )


def _needs_two_values(method: str, name: str, column: Column) -> None:
    count = np.unique(observed(column)).size
    if count > 2:
        raise MamiError(
            f"method {method!r} is for two values, but {name!r} has {count}. Use 'polyreg', 'polr' or 'pmm'."
        )


def _needs_few_values(method: str, name: str, column: Column) -> None:
    count = np.unique(observed(column)).size
    if count > _MOST_CLASSES:
        raise MamiError(
            f"method {method!r} takes up to {_MOST_CLASSES} levels, but {name!r} has {count}. Merge some, or use 'pmm'."
        )


_ALL = (
    MiceMethod(name="pmm", draw=_draw_pmm, check=_takes_anything),
    MiceMethod(name="norm", draw=_draw_norm, check=_needs_numbers, gives_fractions=True),
    MiceMethod(name="logreg", draw=_draw_logreg, check=_needs_two_values),
    MiceMethod(name="polyreg", draw=_draw_polyreg, check=_needs_few_values, improper_in_r=True),
    MiceMethod(name="polr", draw=_draw_polr, check=_needs_few_values, improper_in_r=True),
    MiceMethod(name="cart", draw=_draw_cart, check=_takes_anything, improper_in_r=True),
)
METHODS = {method.name: method for method in _ALL}
