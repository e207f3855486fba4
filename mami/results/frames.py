"""A result's numbers as labelled data frames."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.design.expression import deparse
from mami.errors import MamiError, listing
from mami.inference.pooling import Pooled
from mami.results.evidence import FULL, Evidence
from mami.results.prediction import LARGEST_EXPONENT


def by_outcome(evidence: Evidence, index: pd.Index) -> pd.Index:
    """The index, repeated under each outcome if there are several."""
    if evidence.coding.layout.outcome_count == 1:
        return index
    outcomes = [deparse(outcome, quoted=False) for outcome in evidence.coding.model.outcomes]
    return pd.MultiIndex.from_product([outcomes, index.to_flat_index()], names=["outcome", index.name])


def coefficient_index(evidence: Evidence) -> pd.Index:
    return by_outcome(evidence, pd.Index(evidence.coding.layout.labels))


def reported(evidence: Evidence, link: Floats) -> Floats:
    """On the scale that `report_exp` asks for."""
    with np.errstate(over="ignore"):
        return np.exp(link) if evidence.setup.report_exp else link


def overflow_notes(evidence: Evidence) -> list[str]:
    """`report_exp` gives 0 or infinity for a covariate in tiny units, or an intercept far outside the data."""
    if not evidence.setup.report_exp:
        return []
    estimates = np.array([estimator.pooled.estimate for estimator in evidence.estimators.values()])
    lost = (np.abs(estimates) > LARGEST_EXPONENT).any(axis=0)
    if not lost.any():
        return []
    labels = dict.fromkeys(coefficient_index(evidence).get_level_values(-1)[lost])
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


def coefficient_table(evidence: Evidence, name: str) -> pd.DataFrame | None:
    if name not in evidence.estimators:
        return None
    table = pooled_table(evidence.estimators[name].pooled, coefficient_index(evidence))
    return table.assign(**{column: reported(evidence, table[column]) for column in table if column != "Std.Error"})


def bootstrap_table(evidence: Evidence, name: str) -> pd.DataFrame | None:
    estimator = evidence.estimators.get(name)
    if estimator is None or estimator.draws is None:
        return None
    *located, error = estimator.draws.summary(evidence.setup.CI)
    values = [*reported(evidence, np.array([estimator.pooled.estimate, *located])), error]
    columns = ["Estimate", "Lower CI", "Upper CI", "(Boot. mean)", "(Boot. SE)"]
    return pd.DataFrame(dict(zip(columns, values, strict=True)), coefficient_index(evidence))


def replicate_table(evidence: Evidence, name: str) -> pd.DataFrame | None:
    estimator = evidence.estimators.get(name)
    if estimator is None or estimator.draws is None:
        return None
    index = pd.Index(estimator.draws.numbers, name="replicate")
    return pd.DataFrame(estimator.draws.values, index, coefficient_index(evidence), copy=True)


def importance(evidence: Evidence) -> pd.Series | None:
    each = [one.importance for one in evidence.estimates if one.importance is not None]
    if not each:
        return None
    return pd.DataFrame(each).mean().sort_values(ascending=False, kind="stable").rename("importance")


def is_posterior(evidence: Evidence) -> bool:
    """BIC weights approximate posterior probabilities."""
    return evidence.setup.criterion in ("BIC", "BIC+")


def importance_by_coefficient(evidence: Evidence) -> Floats | None:
    """A column's own importance where it is a unit, else its term's; NaN for the intercept."""
    by_unit, layout = importance(evidence), evidence.coding.layout
    if by_unit is None:
        return None
    values = [
        by_unit.get(label, by_unit.get(layout.term_labels[term])) if term >= 0 else None
        for label, term in zip(layout.labels, layout.term_of, strict=True)
    ]
    return np.tile(np.array(values, dtype=float), layout.outcome_count)


def never_selected(evidence: Evidence, name: str) -> Any:
    """Flags the coefficients that are exactly 0 in every imputation."""
    return ~np.any([part.estimate for part in evidence.estimators[name].parts], axis=0)


def summary(evidence: Evidence, name: str) -> pd.DataFrame:
    table, boot = coefficient_table(evidence, name), bootstrap_table(evidence, name)
    assert table is not None
    short = table.drop(columns="Std.Error").set_axis(["Estimate", "LCI", "UCI"], axis=1)
    if boot is not None:
        short["Boot LCI"], short["Boot UCI"] = boot["Lower CI"], boot["Upper CI"]
    if (values := importance_by_coefficient(evidence)) is not None:
        short["PEP" if is_posterior(evidence) else "VI"] = values
    return short


def tidy(evidence: Evidence) -> pd.DataFrame:
    index, importances, pieces = coefficient_index(evidence), importance_by_coefficient(evidence), []
    for name, estimator in evidence.estimators.items():
        pooled, boot = estimator.pooled, bootstrap_table(evidence, name)
        outcome = {"outcome": index.get_level_values(0)} if index.nlevels > 1 else {}
        columns = {
            "estimator": name, **outcome, "term": index.get_level_values(-1),
            "estimate": reported(evidence, pooled.estimate), "std_error": pooled.error,
            "conf_low": reported(evidence, pooled.lower), "conf_high": reported(evidence, pooled.upper),
            "df": pooled.df, "fmi": pooled.fmi,
            # After averaging or selection a p-value would not mean what it seems to.
            "p_value": pooled.p_value if name == FULL else np.nan,
            "boot_low": np.nan if boot is None else boot["Lower CI"].to_numpy(),
            "boot_high": np.nan if boot is None else boot["Upper CI"].to_numpy(),
            "importance": np.nan if importances is None else importances,
        }  # fmt: skip
        pieces.append(pd.DataFrame(columns))
    return pd.concat(pieces, ignore_index=True)


def model_table(evidence: Evidence, top: int) -> pd.DataFrame:
    rankings = evidence.rankings(top)
    if not rankings:
        raise MamiError(f"method={evidence.setup.method!r} ranks no models. Use 'MA.criterion' or 'MS.criterion'.")
    pieces = []
    for number, ranking in enumerate(rankings, start=1):
        best = ranking.criterion.min()  # R's GCV can be infinite in every candidate
        columns = {
            "imputation": number,
            "rank": np.arange(len(ranking.members)) + 1,
            "terms": [" + ".join(itertools.compress(ranking.units, row)) or "1" for row in ranking.members],
            "logLik": ranking.loglik,
            "K": ranking.parameters,
            evidence.setup.criterion: ranking.criterion,
            "delta": ranking.criterion - best if np.isfinite(best) else np.nan,
            "weight": ranking.weight,
        }
        pieces.append(pd.DataFrame(columns).head(top))
    return pd.concat(pieces, ignore_index=True)
