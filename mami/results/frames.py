"""A result's numbers as labelled data frames."""

import itertools

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats
from mami.errors import MamiError, listing
from mami.inference.pooling import Pooled, pool_covariance
from mami.results.fitted import FULL, FittedAnalysis

LARGEST_EXPONENT = 708.0  # beyond it exp() overflows, or underflows and loses its digits
INTERVAL = ("Estimate", "Lower CI", "Upper CI")
_TIDY_NAMES = {"Estimate": "estimate", "Std.Error": "std_error", "Lower CI": "conf_low", "Upper CI": "conf_high"}


def equations(fitted: FittedAnalysis) -> pd.Index | None:
    """The labels of the blocks of coefficients, as several outcomes have one each; None if there is one block."""
    labels = fitted.coding.layout.equations
    return pd.Index(labels, name="level" if fitted.family.outcome.by_level else "outcome") if labels else None


def under(outer: pd.Index | None, index: pd.Index) -> pd.Index:
    """The index, repeated under each of the outer labels if there are any."""
    if outer is None:
        return index
    return pd.MultiIndex.from_product([outer, index.to_flat_index()], names=[outer.name, index.name])


def coefficient_index(fitted: FittedAnalysis) -> pd.Index:
    return under(equations(fitted), pd.Index(fitted.coding.layout.labels))


def exponentiated(fitted: FittedAnalysis, link: Floats) -> Floats:
    """`link` has a row for each coefficient. Thresholds are no ratios, and stay as they are."""
    with np.errstate(over="ignore"):
        ratios = np.exp(link)
    ratios[fitted.thresholds] = link[fitted.thresholds]
    return ratios


def reported(fitted: FittedAnalysis, link: Floats) -> Floats:
    """On the scale that `report_exp` asks for."""
    if fitted.setup.report_exp:
        return exponentiated(fitted, link)
    return link


def overflow_notes(fitted: FittedAnalysis) -> list[str]:
    """`report_exp` gives 0 or infinity for a covariate in tiny units, or an intercept far outside the data."""
    if not fitted.setup.report_exp:
        return []
    estimates = np.array([estimator.pooled.estimate for estimator in fitted.estimators.values()])
    lost = (np.abs(estimates) > LARGEST_EXPONENT).any(axis=0) & ~fitted.thresholds
    if not lost.any():
        return []
    labels = dict.fromkeys(coefficient_index(fitted).get_level_values(-1)[lost])
    return [
        f"With report_exp, the ratio for {listing(labels)} overflows to 0 or infinity. Give a covariate in larger "
        "units, or centre one that lies far from 0, such as a year; or use report_exp=False."
    ]


def pooled_table(pooled: Pooled, index: pd.Index) -> pd.DataFrame:
    columns = {
        "Estimate": pooled.estimate,
        "Std.Error": pooled.error,
        "Lower CI": pooled.lower,
        "Upper CI": pooled.upper,
    }
    return pd.DataFrame(columns, index, copy=True)


def listed(fitted: FittedAnalysis, name: str) -> Flags:
    """Flags an estimator's coefficients: all, except that the full model has no use for the spare columns."""
    layout = fitted.coding.layout
    return ~np.tile(layout.spare & (name == FULL), layout.outcome_count)


def coefficient_table(fitted: FittedAnalysis, name: str) -> pd.DataFrame | None:
    if name not in fitted.estimators:
        return None
    table = pooled_table(fitted.estimators[name].pooled, coefficient_index(fitted))
    table = table.assign(**{column: reported(fitted, table[column].to_numpy()) for column in INTERVAL})
    return table.loc[listed(fitted, name)].copy()


def bootstrap_table(fitted: FittedAnalysis, name: str) -> pd.DataFrame | None:
    estimator = fitted.estimator(name)
    if estimator is None or estimator.draws is None:
        return None
    lower, upper, mean, error = estimator.draws.summary(fitted.setup.CI)
    columns = {
        "Estimate": reported(fitted, estimator.pooled.estimate),
        "Lower CI": reported(fitted, lower),
        "Upper CI": reported(fitted, upper),
        "(Boot. mean)": reported(fitted, mean),
        "(Boot. SE)": error,
    }
    return pd.DataFrame(columns, coefficient_index(fitted)).loc[listed(fitted, name)].copy()


def covariance_table(fitted: FittedAnalysis, name: str) -> pd.DataFrame:
    covariance = pool_covariance(fitted.estimators[name].parts)
    if covariance is None:
        method = fitted.setup.method
        advices = {
            "MMA": "Pass calc_var='boot'",
            "JMA": "Pass calc_var='boot'",
            "LAE": "Use which='selection' for its LASSO",
        }
        advice = advices.get(method, "Use inference='+boot' for confidence intervals")
        raise MamiError(f"method={method!r} gave no covariance. {advice}, or which='full'.")
    own = listed(fitted, name)
    index = coefficient_index(fitted)[own]
    return pd.DataFrame(covariance[np.ix_(own, own)], index, index)


def replicate_table(fitted: FittedAnalysis, name: str) -> pd.DataFrame | None:
    estimator = fitted.estimator(name)
    if estimator is None or estimator.draws is None:
        return None
    index = pd.Index(estimator.draws.numbers, name="replicate")
    return pd.DataFrame(estimator.draws.values, index, coefficient_index(fitted), copy=True)


def importance(fitted: FittedAnalysis) -> pd.Series | None:
    each = fitted.each("importance")
    if each is None:
        return None
    return pd.DataFrame(each).mean().sort_values(ascending=False, kind="stable").rename("importance")


def is_posterior(fitted: FittedAnalysis) -> bool:
    """Whether the weights approximate posterior probabilities."""
    return fitted.criterion is not None and fitted.criterion.posterior


def importance_by_coefficient(fitted: FittedAnalysis) -> Floats | None:
    """A column's own importance where it is a unit, else its term's; NaN for the intercept."""
    by_unit = importance(fitted)
    if by_unit is None:
        return None
    layout = fitted.coding.layout
    values = np.full(len(layout.labels), np.nan)
    for column in np.flatnonzero(layout.term_of >= 0):
        of_term = by_unit.get(layout.term_labels[layout.term_of[column]], np.nan)
        values[column] = by_unit.get(layout.labels[column], of_term)
    return np.tile(values, layout.outcome_count)


def never_selected(fitted: FittedAnalysis, name: str) -> Flags:
    """Flags the coefficients that are exactly 0 in every imputation."""
    return ~np.any([part.estimate for part in fitted.estimators[name].parts], axis=0)


def summary(fitted: FittedAnalysis, name: str) -> pd.DataFrame:
    table = coefficient_table(fitted, name)
    assert table is not None
    short = table[list(INTERVAL)].set_axis(["Estimate", "LCI", "UCI"], axis=1)
    boot = bootstrap_table(fitted, name)
    if boot is not None:
        short["Boot LCI"] = boot["Lower CI"]
        short["Boot UCI"] = boot["Upper CI"]
    importances = importance_by_coefficient(fitted)
    if importances is not None:
        short["PEP" if is_posterior(fitted) else "VI"] = importances[listed(fitted, name)]
    return short


def tidy_rows(estimator: str, table: pd.DataFrame) -> pd.DataFrame:
    """One estimator's table in the first columns of `tidy()`, with NaN for those that it lacks."""
    rows = table.reindex(columns=list(_TIDY_NAMES)).rename(columns=_TIDY_NAMES).reset_index(drop=True)
    rows.insert(0, "term", table.index.get_level_values(-1))
    if table.index.nlevels > 1:
        rows.insert(0, table.index.names[0] or "outcome", table.index.get_level_values(0))
    rows.insert(0, "estimator", estimator)
    return rows


def tidy(fitted: FittedAnalysis) -> pd.DataFrame:
    return pd.concat([_tidy_estimator(fitted, name) for name in fitted.reported], ignore_index=True)


def _tidy_estimator(fitted: FittedAnalysis, name: str) -> pd.DataFrame:
    table = coefficient_table(fitted, name)
    assert table is not None
    pooled = fitted.estimators[name].pooled
    own = listed(fitted, name)
    rows = tidy_rows(name, table).assign(
        df=pooled.df[own], fmi=pooled.fmi[own], p_value=np.nan, boot_low=np.nan, boot_high=np.nan, importance=np.nan
    )
    if name == FULL:  # after averaging or selection a p-value would not mean what it seems to
        rows["p_value"] = pooled.p_value[own]
    boot = bootstrap_table(fitted, name)
    if boot is not None:
        rows["boot_low"] = boot["Lower CI"].to_numpy()
        rows["boot_high"] = boot["Upper CI"].to_numpy()
    importances = importance_by_coefficient(fitted)
    if importances is not None:
        rows["importance"] = importances[own]
    return rows


def model_table(fitted: FittedAnalysis, top: int) -> pd.DataFrame:
    rankings = fitted.rankings(top)
    if not rankings:
        raise MamiError(f"method={fitted.setup.method!r} ranks no models. Use 'MA.criterion' or 'MS.criterion'.")
    pieces = []
    for number, ranking in enumerate(rankings, start=1):
        columns = {
            "imputation": number,
            "rank": np.arange(len(ranking.members)) + 1,
            "terms": [" + ".join(itertools.compress(ranking.units, row)) or "1" for row in ranking.members],
            "logLik": ranking.loglik,
            "K": ranking.parameters,
            fitted.setup.criterion: ranking.criterion,
            "delta": ranking.delta,
            "weight": ranking.weight,
        }
        if ranking.log_prior is not None:
            columns["log prior"] = ranking.log_prior
        pieces.append(pd.DataFrame(columns).head(top))
    return pd.concat(pieces, ignore_index=True)


def variance_components(fitted: FittedAnalysis) -> pd.Series | None:
    grouping = fitted.grouping
    if grouping is None or grouping.effect_name is None:
        return None
    found = {f"variance of the {grouping.effect_name}": fitted.mean_of("variance_component")} | fitted.parameters
    return pd.Series(found, name="Estimate", dtype=float).dropna()
