"""What the user of mice should know: columns left out, R's quirks where they matter, and our departures from them."""

from collections.abc import Collection

import numpy as np

from mami.errors import listing
from mami.impute.columns import is_incomplete, missing_count
from mami.impute.mice.methods import METHODS
from mami.impute.mice.passive import dependants
from mami.impute.mice.sampler import ChainSampler
from mami.impute.mice.settings import MicePlan
from mami.impute.roles import left_out_notes
from mami.inputs.table import Table

# Without drawn parameters, a share f of missing values leaves out about f² of the variance.
_IMPROPER_SHARE = 0.2
_WAY_OUT = "Impute with mice() and r_compat=False to avoid that."


def plan_notes(plan: MicePlan, unnamed: Collection[str]) -> list[str]:
    named = {reason: [name for name in names if name not in unnamed] for reason, names in plan.left_out.items()}
    notes = list(left_out_notes(named))
    circular = [name for name, used in plan.predictors.items() if set(used) & set(dependants(name, plan.passive))]
    if circular:
        notes.append(
            f"{listing(circular)} is predicted by a passive column that is computed from it, so its chain can stick "
            "or run away. Take that predictor out of predictorMatrix."
        )
    return notes


def sampler_notes(sampler: ChainSampler, unnamed: Collection[str]) -> list[str]:
    pairs = []
    for name, columns in sampler.dropped.items():
        owners = dict.fromkeys(sampler.design.owners[j] for j in sorted(columns))
        named = [owner for owner in owners if owner not in unnamed]
        if named:
            pairs.append(f"{listing(named)} for {name!r}")
    notes = []
    if pairs:
        cause = "constant or collinear"
        if sampler.state.r_compat:
            cause = "constant, collinear or all but equal to the column being imputed"
        notes.append(f"Some predictors, or levels of them, were left out where they were {cause}: {'; '.join(pairs)}.")
    if sampler.saturated:
        effect = "so only the strongest were used. Choose them yourself with predictorMatrix."
        if sampler.state.r_compat:
            effect = f"so, as in R's mice, the imputed values may have no noise or run away. {_WAY_OUT}"
        notes.append(f"There are too few observed values of {listing(sampler.saturated)} for all predictors, {effect}")
    if sampler.state.not_ordinal:
        notes.append(f"'polr' did not converge for {listing(sorted(sampler.state.not_ordinal))}; 'polyreg' stood in.")
    return notes


def still_missing_notes(table: Table) -> list[str]:
    counts = [f"{name!r} ({missing_count(column):,})" for name, column in table.items() if is_incomplete(column)]
    if not counts:
        return []
    return [
        f"Values are still missing in {', '.join(counts)}: "
        "those columns are not imputed, or need a predictor that is not."
    ]


def quirk_notes(plan: MicePlan, table: Table) -> list[str]:
    """Where one of R's quirks, kept by `r_compat`, noticeably changes the imputations of the table's columns."""
    if not plan.r_compat:
        return []
    shares = {name: np.isnan(column.values).mean() for name, column in table.items()}
    improper = [name for name in _improper(plan) if shares.get(name, 0.0) > _IMPROPER_SHARE]
    well_predicted = [name for name in plan.well_predicted if name in table]
    last_visit = {name: place for place, name in enumerate(plan.visits)}
    stale = [
        name
        for name, formula in plan.passive.items()
        if name in table and any(last_visit.get(other, -1) > last_visit[name] for other in formula.inputs)
    ]
    notes = []
    if improper:
        notes.append(
            f"As in R's mice, {listing(improper)} is imputed without drawing its model's parameters, "
            f"so confidence intervals are too narrow. {_WAY_OUT}"
        )
    if well_predicted:
        notes.append(
            f"As in R's mice, {listing(well_predicted)} is imputed without its best predictor, "
            f"since their correlation is over 0.99. {_WAY_OUT}"
        )
    if stale:
        notes.append(
            f"As in R's mice, {listing(stale)} is computed before its inputs' last visit, so it does not match them. "
            f"{_WAY_OUT}"
        )
    return notes


def differences(plan: MicePlan, sampler: ChainSampler) -> tuple[str, ...]:
    """The departures from R that bore on these imputations."""
    if plan.r_compat:
        return ()
    found = []
    if _improper(plan):
        found.append("Each imputation by polyreg, polr or cart draws its model anew; R's mice keeps the estimates.")
    if plan.well_predicted or sampler.design.together:
        found.append("All but equal columns predict each other and are drawn jointly; in R's mice they are not.")
    if sampler.saturated:
        found.append("A column with few observed values keeps its strongest predictors; R's mice fits it exactly.")
    if plan.passive:
        found.append("Passive columns follow their inputs at once; in R's mice, at their own visit.")
    return tuple(found)


def _improper(plan: MicePlan) -> list[str]:
    drawn = [name for name in plan.methods if name not in plan.passive]
    return [name for name in drawn if METHODS[plan.methods[name]].improper_in_r]
