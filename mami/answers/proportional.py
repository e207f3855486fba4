"""Whether the full model's hazards are proportional: the pooled test, and the scaled Schoenfeld residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import Design
from mami.design.terms import find_term
from mami.errors import MamiError, listing
from mami.families.cox.proportional import TimeTrend, event_times, scaled_schoenfeld, share_with_event, time_trend
from mami.families.cox.risk_sets import CAUSE, EVENT
from mami.families.family import Capability
from mami.inference.pooling import Rules, pool
from mami.methods.method import Coefficients
from mami.methods.model import Model
from mami.methods.pooled_tests import NO_TEST, FTest, pooled_chi_squares
from mami.numerics.iteration import CONVERGED
from mami.numerics.threads import one_blas_thread
from mami.results import frames
from mami.results.fitted import FULL, FittedAnalysis

GLOBAL = "GLOBAL"
_KNOTS = 4  # of the smooth, a natural spline with as many degrees of freedom
_POINTS = 100


@dataclass(frozen=True, eq=False)
class Schoenfeld:
    """How one term's coefficients change with time. A time's position is the share with an event before it.

    Attributes
    ----------
    residuals
        `coefficient`, `imputation` (from 1), `time`, `position` and `residual`, for each event.
    smooth
        `coefficient`, `time`, `position` and `predict`'s columns.
    constant
        The full model's pooled coefficients, by label.
    position
        Of any times, for an axis.
    """

    term: str
    residuals: pd.DataFrame
    smooth: pd.DataFrame
    constant: pd.Series
    position: Callable[[Floats], Floats]


def proportional_tests(fitted: FittedAnalysis) -> tuple[pd.DataFrame, list[str]]:
    """`F`, `df1`, `df2` and `p` for each term of the full model and for all together, pooled by D2; with notes."""
    layout = fitted.coding.layout
    with one_blas_thread():
        models = _full_models(fitted, "kind='proportional'")
        trends = [time_trend(one.design, one.likelihood, *_estimated(one)) for one in models]
    wanted = [layout.term_of == term for term in range(len(layout.term_labels))]
    tests = [_pooled_test(models, trends, columns) for columns in [*wanted, layout.term_of >= 0]]
    rows = [(test.statistic, test.df1, test.df2, test.p) for test in tests]
    table = pd.DataFrame(rows, index=[*layout.term_labels, GLOBAL], columns=["F", "df1", "df2", "p"])
    return table, _notes(models, table)


def imputed_terms(fitted: FittedAnalysis) -> list[str]:
    """The labels of the terms that use a column whose values differ between the imputations."""
    model = fitted.coding.model
    first, *others = fitted.tables
    imputed = {name for name in model.predictors for one in others if (one[name].values != first[name].values).any()}
    labels = fitted.coding.layout.term_labels
    return [label for label, term in zip(labels, model.terms, strict=True) if imputed.intersection(term.columns)]


def _full_models(fitted: FittedAnalysis, asked: str) -> list[Model]:
    model = fitted.coding.model
    if not fitted.family.can(Capability.HAZARD):
        raise MamiError(f"{asked} checks a model of hazards, but this is model={model.family!r}. Remove it.")
    if model.frailty:
        raise MamiError(f"{asked} needs each group's frailty, which is not kept. Fit it with id and frailty=False.")
    if not model.terms:
        raise MamiError(f"{asked} checks the terms of the model, which has none. Add a covariate.")
    if FULL not in fitted.estimators:
        raise MamiError(f"{asked} needs the full model, which has too many coefficients to be fitted. Remove terms.")
    return [Model(design) for design in fitted.designs()]


def _estimated(model: Model) -> tuple[Ints, Floats]:
    """The columns that are not aliased, and their coefficients in working units."""
    return np.flatnonzero(model.full.kept), model.full.coef[model.full.kept]


def _pooled_test(models: list[Model], trends: list[TimeTrend], columns: Flags) -> FTest:
    """Over the imputations that can test the most of these columns."""
    found = [trend.chi_square(columns[model.full.kept]) for model, trend in zip(models, trends, strict=True)]
    df = max(own_df for _, own_df in found)
    if df == 0:
        return NO_TEST
    return pooled_chi_squares(np.array([statistic for statistic, own_df in found if own_df == df]), df)


def _notes(models: list[Model], table: pd.DataFrame) -> list[str]:
    notes = []
    untested = table.index[table["p"].isna()]
    if len(untested):
        notes.append(f"There is no test of {listing(untested)}: the columns are aliased, or the events too few.")
    if any(model.full.status != CONVERGED for model in models):
        notes.append("The full model has no finite estimates, so its test of proportional hazards is unreliable.")
    if _ignores_clusters(models[0].design):
        notes.append(
            f"As R's cox.zph, the test takes the events within a group of {models[0].design.layout.model.group!r} as "
            "independent. For a test that allows for the groups, fit the model with robust=True."
        )
    return notes


def _ignores_clusters(design: Design) -> bool:
    if design.groups is None or design.specification.robust:
        return False
    return bool(np.bincount(design.groups, design.outcomes[EVENT] == CAUSE).max() > 1)


def schoenfeld_residuals(fitted: FittedAnalysis, term: object) -> Schoenfeld:
    """The scaled residuals of one term, and their regression on a natural spline, which is pooled by Rubin's rules."""
    layout = fitted.coding.layout
    models = _full_models(fitted, "kind='schoenfeld'")
    if term is None and len(layout.term_labels) > 1:
        raise MamiError(f"kind='schoenfeld' needs term=. The model has {listing(layout.term_labels)}.")
    index = 0 if term is None else find_term(term, layout.model.terms, layout.term_labels, "term")
    shown = (layout.term_of == index) & np.all([model.full.kept for model in models], axis=0)
    distinct = np.unique(event_times(models[0].design))
    if not shown.any() or len(distinct) <= _KNOTS:
        raise MamiError(
            f"{layout.term_labels[index]} has no residuals to draw: it is aliased, or the events fall on fewer than "
            f"{_KNOTS + 1} times. Use tests(kind='proportional')."
        )
    labels = np.array(layout.labels)[shown]
    grid = np.unique(np.quantile(distinct, np.linspace(0, 1, _POINTS), method="nearest"))
    each = [_residuals_and_smooth(model, shown, grid) for model in models]
    residuals = [
        pd.DataFrame(values, columns=pd.Index(labels, name="coefficient"), index=events) for events, values, _ in each
    ]
    stacked = pd.concat(residuals, keys=range(1, len(models) + 1), names=["imputation"])
    position = partial(share_with_event, models[0].design)
    rows = pd.MultiIndex.from_product([labels, grid], names=["coefficient", "time"])
    smooth = frames.pooled_table(pool([smooth for *_, smooth in each], Rules(fitted.setup.CI)), rows).reset_index()
    return Schoenfeld(
        term=layout.term_labels[index],
        residuals=stacked.melt(value_name="residual", ignore_index=False).reset_index(),
        smooth=smooth.assign(position=position(smooth["time"].to_numpy())),
        constant=pd.Series(fitted.estimators[FULL].pooled.estimate[shown], index=labels),
        position=position,
    )


def _residuals_and_smooth(model: Model, shown: Flags, grid: Floats) -> tuple[pd.MultiIndex, Floats, Coefficients]:
    """One imputation's events, their residuals on the original scale, and the smooth by coefficient and time."""
    from scipy.interpolate import CubicSpline  # slow to import

    columns, coef = _estimated(model)
    residuals, covariance = scaled_schoenfeld(model.likelihood, columns, coef)
    to_original = model.to_original[np.ix_(shown, model.full.kept)]
    residuals = residuals @ to_original.T
    variances = np.diag(to_original @ covariance @ to_original.T)
    times = event_times(model.design)
    positions = share_with_event(model.design, times)
    knots = np.quantile(np.unique(positions), np.linspace(0, 1, _KNOTS))
    basis = CubicSpline(knots, np.eye(_KNOTS), bc_type="natural")
    weights = model.likelihood.data.y[model.likelihood.data.y > 0]
    at_events = basis(positions)
    smoother = basis(share_with_event(model.design, grid)) @ np.linalg.pinv((at_events.T * weights) @ at_events)
    smoother = smoother @ (at_events.T * weights)
    counts = np.ones(len(weights)) if model.design.specification.sampling else weights
    smooth = Coefficients((smoother @ residuals).T.ravel(), np.outer(variances, smoother**2 @ (1 / counts)).ravel())
    return pd.MultiIndex.from_arrays([times, positions], names=["time", "position"]), residuals, smooth
