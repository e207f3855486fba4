"""A Cox model's absolute risk by given times: log H is pooled over the imputations, and the risk is 1 - exp(-H)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mami.answers.hazard import UNKNOWN_STRATUM, Baseline, Strata, baseline_of, risk_of, strata_of
from mami.arrays import Floats
from mami.checks import as_list, number
from mami.errors import MamiError, listing
from mami.families.cox.risk_sets import EVENT
from mami.families.family import Capability
from mami.inference.partly_estimable import lost_rows
from mami.inference.pooling import Pooled, pool
from mami.inputs.table import Table, to_table
from mami.methods.method import Coefficients
from mami.results import frames
from mami.results.fitted import FittedAnalysis

_MOST_RISKS = 20_000_000  # rows times times times imputations
_MOST_CURVE_STEPS = 1000


def check_has_risk(fitted: FittedAnalysis, argument: str) -> None:
    model = fitted.coding.model
    if not model.family_record.can(Capability.HAZARD):
        raise MamiError(f"{argument} asks for a Cox model's risk, but this is model={model.family!r}. Remove it.")
    if model.frailty:
        raise MamiError(
            f"{argument}: a frailty model's risk depends on each group's frailty, which is not kept. For the risk in "
            "the population, fit the model with id and frailty=False."
        )


def baselines(fitted: FittedAnalysis, name: str) -> list[Baseline]:
    """Each imputation's, at its coefficients for this estimator."""
    parts = fitted.estimators[name].parts
    return [
        baseline_of(design, table, part.estimate)
        for design, table, part in zip(fitted.designs(), fitted.tables, parts, strict=True)
    ]


def check_follow_up(found: Sequence[Baseline], strata: Sequence[Strata], time: float, argument: str) -> None:
    """Refuse strata that were not fitted, and a time that nobody in one of them was followed to."""
    wanted = np.unique(np.concatenate(strata)).tolist()
    for name in wanted:
        if name == UNKNOWN_STRATUM:
            continue
        hazards = [baseline.strata[name] for baseline in found if name in baseline.strata]
        if not hazards:
            raise MamiError(
                f"The fitted data have no stratum {name!r}, only {listing(found[0].strata)}. "
                "Recode or remove those rows."
            )
        last = max(stratum.last_follow_up for stratum in hazards)
        if time > last:
            where = f" in the stratum {name}" if name else ""
            raise MamiError(
                f"{argument}={time:g} is past the last follow-up{where}, which is at {last:g}. The data say nothing "
                "about the risk beyond it. Give an earlier time, in the units of the outcome."
            )


def risk_notes(fitted: FittedAnalysis, found: Sequence[Baseline]) -> list[str]:
    """What start-stop rows and clusters make of a risk."""
    model = fitted.coding.model
    notes = []
    if model.form is not None and "start" in model.form.roles:
        entry = min(stratum.first_entry for baseline in found for stratum in baseline.strata.values())
        notes.append(
            f"With start-stop data, the risk is that of someone who is followed from time {entry:g} with the "
            "covariates held fixed. It is no prognosis if a covariate changes with the disease, or if events recur."
        )
    if model.group is not None:
        design = fitted.coding.design(fitted.tables[0])
        if design.groups is not None and np.bincount(design.groups, design.outcomes[EVENT]).max() > 1:
            notes.append(
                f"The error of the baseline hazard does not allow for the clusters of {model.group!r}, so a risk's "
                "confidence interval is too narrow if they differ. The bootstrap of effect(B=) draws whole clusters."
            )
    return notes


def risk_table(
    fitted: FittedAnalysis, name: str, newdata: pd.DataFrame | None, times: object
) -> tuple[pd.DataFrame, list[str]]:
    """The risks of new rows, or of each imputation's own, with notes. A list of times adds the index level `time`.

    The standard error is that of log H. Before the first event the risk is 0, with no confidence interval.
    """
    check_has_risk(fitted, "times")
    checked = [number("times", time, 0, np.inf, "[)") for time in as_list(times)]
    if not checked:
        raise MamiError("times is empty. Give one time or several, in the units of the outcome.")
    index = fitted.row_labels if newdata is None else newdata.index
    found = baselines(fitted, name)
    table = None if newdata is None else to_table(newdata)
    pooled = _pooled_risks(fitted, name, found, table, checked)
    if isinstance(times, Iterable):
        index = pd.MultiIndex.from_product([index.to_flat_index(), checked], names=[index.name, "time"])
    return frames.pooled_table(pooled, index), risk_notes(fitted, found)


def survival_curves(fitted: FittedAnalysis, name: str, newdata: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Each row's survival from its stratum's first entry to its last follow-up, as steps, with notes.

    The columns are `row` (a position), `time`, `Estimate`, `Lower CI` and `Upper CI`.
    """
    check_has_risk(fitted, "kind='survival'")
    found = baselines(fitted, name)
    curves = []
    for position in range(len(newdata)):
        table = to_table(newdata.iloc[[position]])
        strata = _strata(fitted, table)
        check_follow_up(found, [strata], 0.0, "time")
        if strata[0] == UNKNOWN_STRATUM or np.isnan(fitted.coding.matrix_with_missing(table)).any():
            raise MamiError(f"newdata has a missing value in row {position + 1}, so that row has no curve. Fill it in.")
        times = _curve_times(found, str(strata[0]))
        risk = _pooled_risks(fitted, name, found, table, times.tolist())
        columns = {
            "row": position,
            "time": times,
            "Estimate": 1 - risk.estimate,
            "Lower CI": 1 - risk.upper,
            "Upper CI": 1 - risk.lower,
        }
        curves.append(pd.DataFrame(columns))
    return pd.concat(curves, ignore_index=True), risk_notes(fitted, found)


def _curve_times(found: Sequence[Baseline], stratum: str) -> Floats:
    hazards = [baseline.strata[stratum] for baseline in found if stratum in baseline.strata]
    ends = [min(one.first_entry for one in hazards), max(one.last_follow_up for one in hazards)]
    steps = np.unique(np.concatenate([one.times for one in hazards]))
    if len(steps) > _MOST_CURVE_STEPS:
        steps = np.quantile(steps, np.linspace(0, 1, _MOST_CURVE_STEPS), method="nearest")
    return np.union1d(steps, ends)


def _strata(fitted: FittedAnalysis, table: Table) -> Strata:
    model = fitted.coding.model
    absent = [name for name in model.strata if name not in table]
    if absent:
        raise MamiError(f"newdata lack the column {listing(absent)}, which names each row's stratum. Add it.")
    return strata_of(model, table)


def _pooled_risks(
    fitted: FittedAnalysis, name: str, found: Sequence[Baseline], table: Table | None, times: Sequence[float]
) -> Pooled:
    """The times vary fastest."""
    coding = fitted.coding
    estimator = fitted.estimators[name]
    tables = fitted.tables if table is None else [table] * len(found)
    strata = [_strata(fitted, one) for one in tables]
    check_follow_up(found, strata, max(times), "times")
    if len(strata[0]) * len(times) * len(found) > _MOST_RISKS:
        raise MamiError(
            f"{len(strata[0]):,} rows at {len(times):,} times in {len(found):,} data sets are over the limit of "
            f"{_MOST_RISKS:,} risks. Ask for fewer at once."
        )
    rows = [coding.matrix_with_missing(one).T for one in tables]
    lost = lost_rows(fitted.designs, estimator.parts, rows, beside_baseline=True)
    parts = []
    at_zero = np.zeros(len(strata[0]) * len(times), dtype=bool)
    for index, part in enumerate(estimator.parts):
        offset = coding.offset(tables[index], incomplete=True)
        values = np.empty((len(offset), len(times)))
        variances = np.full_like(values, np.nan)
        for column, time in enumerate(times):
            hazards = found[index].log_hazards(rows[index], offset, strata[index], time)
            values[:, column] = hazards.value
            if part.covariance is not None:
                variances[:, column] = hazards.variance(part.covariance)
        at_zero |= np.isneginf(values).ravel()
        unusable = ~np.isfinite(values) | lost[index][:, None]
        parts.append(Coefficients(values.ravel(), variances.ravel(), df=part.df, inestimable=unusable.ravel()))
    link = pool(parts, estimator.rules)
    estimate = np.where(at_zero & np.isnan(link.estimate), 0.0, risk_of(link.estimate))
    return replace(link, estimate=estimate, lower=risk_of(link.lower), upper=risk_of(link.upper))
