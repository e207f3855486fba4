"""What the user of smcfcs should know: about the data, and about the chains."""

import numpy as np
from scipy.special import ndtri

from mami.arrays import Flags, Floats
from mami.design.terms import FullModel
from mami.errors import listing
from mami.families.family import Capability
from mami.impute.columns import indicators, is_constant, is_incomplete, observed
from mami.impute.smcfcs.chains import Chains
from mami.impute.smcfcs.problem import ImputationProblem
from mami.impute.smcfcs.refusals import auxiliary_refusal
from mami.impute.smcfcs.scores import normal_scores, residuals, standardised
from mami.impute.smcfcs.sweeps import MOST_SWEEPS, sweeps_needed
from mami.inputs.table import Column

_STUCK_BELOW = 0.15  # the share of values that moved in the last sweep
_EVENTS_A_STRATUM = 5
_FALSE_ALARMS = 0.025  # in each tail, for all other columns together
_COPY = 0.99  # a correlation
_FEWEST_MISSING = 10


def data_notes(problem: ImputationProblem, analysis: FullModel) -> list[str]:
    return [
        *problem.plan.notes,
        *_carried_notes(problem),
        *_small_strata_notes(problem),
        *_overlooked_column_notes(problem, analysis),
    ]


def chain_notes(chains: Chains, chosen_sweeps: int | None) -> list[str]:
    notes = []
    judged = [visit for visit in chains.visits if len(chains.state.x) * len(visit.target.units) >= _FEWEST_MISSING]
    stuck = [visit.target.name for visit in judged if visit.moved < _STUCK_BELOW]
    if stuck:
        notes.append(
            f"The chains of {listing(stuck)} stick: the model all but determines those values, and few proposals fit "
            "it. Look for a column that is computed from the outcome, or raise numit."
        )
    share = chains.missing_information
    if chosen_sweeps is None and sweeps_needed(share, chains.state.x.shape[2]) > MOST_SWEEPS:
        notes.append(
            f"{share:.0%} of some of the information on a column lies in its missing rows, so the chains move slowly, "
            f"and were stopped after {MOST_SWEEPS} sweeps. The imputations there rest on the model more than on the "
            "data. Check that the estimates stay as they are with smcfcs(numit=200)."
        )
    return notes


def _carried_notes(problem: ImputationProblem) -> list[str]:
    """One value a group may be a baseline, but also a measurement of one visit or one member."""
    by_group = [target.name for target in problem.targets if target.covariate.by_group]
    names = [name for name in by_group if problem.units.totals(1.0 * ~np.isnan(problem.table[name].values)).max() == 1]
    if not names:
        return []
    return [
        f"{listing(names)} is observed at most once a group, so smcfcs takes it as constant within groups and copies "
        "it to their other rows. If that is right, fill those rows in yourself; if it varies, use imputer='mice'."
    ]


def _small_strata_notes(problem: ImputationProblem) -> list[str]:
    design = problem.design
    family = design.layout.family
    if design.strata is None or not family.can(Capability.HAZARD):
        return []
    if family.sample_size(design) >= _EVENTS_A_STRATUM * len(np.unique(design.strata)):
        return []
    return [
        f"The strata have under {_EVENTS_A_STRATUM} events each, too few for the baseline hazards that smcfcs imputes "
        "from, so effects can be overstated. Compare with imputer='mice' and with the complete cases."
    ]


def _overlooked_column_notes(problem: ImputationProblem, analysis: FullModel) -> list[str]:
    """Name the other columns that predict both an incomplete column and its being missing.

    Each of K columns must pass the normal quantile for 0.025 / K in both partial correlations, given the model's
    complete columns. They are never used unasked: a score that counts a missing item as 0 looks ideal, and biases.
    """
    table = problem.table
    used = {*analysis.columns, *analysis.auxiliary, *problem.plan.added}
    others = [name for name in table if name not in used and not auxiliary_refusal(table[name])]
    others = [name for name in others if not is_constant(table[name])]
    incomplete = [name for name in analysis.columns if name in table and is_incomplete(table[name])]
    if not others:
        return []
    blocks = [_as_scores(table[name]) for name in others]
    owner = np.repeat(others, list(map(len, blocks)))
    columns = np.concatenate(blocks)
    known = [problem.matrix[~problem.predictors.reading(incomplete)]]
    known += [_as_scores(table[name]) for name in analysis.auxiliary]
    if problem.missing_outcome is None:
        known.append(problem.outcome_columns)
    given = np.nan_to_num(np.concatenate(known))
    limit = -ndtri(_FALSE_ALARMS / len(columns))
    notes = []
    for name in incomplete:
        missing = np.isnan(table[name].values)
        if missing.sum() < _FEWEST_MISSING:
            continue
        of_gaps, _ = _partial_tests(1.0 * missing[None], columns, given, np.ones_like(missing), problem)
        of_values, correlation = _partial_tests(_as_scores(table[name]), columns, given, ~missing, problem)
        is_there = np.isnan(columns[:, missing]).mean(axis=1) < 0.5
        found = list(dict.fromkeys(owner[(of_gaps > limit) & (of_values > limit) & (correlation < _COPY) & is_there]))
        if found:
            notes.append(
                f"{listing(map(str, found))} predicts both {name!r} and its being missing, so imputing without it can "
                f"bias the estimates. Pass auxiliary={list(map(str, found))!r}, unless it is computed from {name!r}."
            )
    return notes


def _as_scores(column: Column) -> Floats:
    """Normal scores, or the indicators of unordered levels: (columns, rows)."""
    if column.kind in ("text", "category"):
        return np.array(indicators(column.values, np.unique(observed(column))[1:])).reshape(-1, len(column.values))
    return np.where(np.isnan(column.values), np.nan, normal_scores(column.values)(column.values))[None]


def _partial_tests(
    responses: Floats, columns: Floats, given: Floats, rows: Flags, problem: ImputationProblem
) -> tuple[Floats, Floats]:
    """Each column's largest |z| and |correlation| with a response, given others. Rows of one group count together."""
    both = np.concatenate([responses, columns])[:, rows]
    seen = ~np.isnan(both)
    both = np.where(seen, both, np.nansum(both, axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1))
    both = standardised(both)
    left = np.zeros((len(both), len(rows)))
    left[:, rows] = seen * residuals(both, given[:, rows])
    own, others = np.split(left, [len(responses)])
    products = problem.units.totals(own[:, None] * others)
    with np.errstate(all="ignore"):  # a column that the others explain in full has no test
        statistics = np.abs(products.sum(axis=2)) / np.sqrt((products**2).sum(axis=2))
        correlations = np.abs(own @ others.T) / np.sqrt(own**2 @ (others != 0).T * (others**2).sum(axis=1))
    is_left = (others**2).sum(axis=1) > (1 - _COPY) * seen[len(own) :].sum(axis=1)
    return np.nan_to_num(statistics).max(axis=0) * is_left, np.nan_to_num(correlations).max(axis=0)
