"""Fits or averages a given list of candidates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.methods.function_model import FunctionModel
from mami.methods.model import Model
from mami.methods.search import tally as entries
from mami.methods.search.arguments import average_from, search_settings
from mami.methods.search.records import Average, Candidates, SearchRequest
from mami.methods.search.scoring import Scoring
from mami.methods.search.size import SLICE_SECONDS, seconds_per_listed_fit
from mami.methods.search.tally import Fitted, add_listed, empty_tally, fit_listed
from mami.progress import progress_bar

_LONGEST_SLICE = 512  # the tally can list as many


@dataclass(frozen=True, eq=False)
class FittedList:
    """The fits of a list of candidates.

    `coef` is (candidates, coefficients), in working units; `status` is the solver's.
    """

    candidates: Candidates
    coef: Floats
    status: Ints


def fit_each(model: Model, scoring: Scoring, members: Flags, coefficients: bool = False) -> FittedList:
    """Fit the candidates in `members`, (candidates, units).

    Firth's coefficients take a second fit, which is made only if the `coefficients` are asked for.
    """
    problem = model.problem
    if not coefficients:
        problem = problem._replace(penalised=0)
    count = len(members)
    members = np.ascontiguousarray(members)
    out = Fitted(
        loglik=np.empty(count),
        rank=np.empty(count, dtype=np.int64),
        status=np.empty(count, dtype=np.int64),
        left_out=np.empty(count, dtype=bool),
        coef=np.empty((count, len(scoring.unit_of))),
    )
    for rows in _slices(model, count, "Fitting"):
        part = Fitted._make(column[rows] for column in out)
        if model.compiled:
            fit_listed(problem, model.fits, scoring.unit_of, members[rows], scoring.wanted(members[rows]), part)
        else:
            _fit_by_function(model, scoring, members[rows.start], part)
    log_weight = scoring.log_weights(members, out.loglik, out.rank)
    log_weight[out.left_out | np.isnan(log_weight)] = -np.inf
    candidates = Candidates(members=members, log_weight=log_weight, loglik=out.loglik, rank=out.rank)
    return FittedList(candidates=candidates, coef=out.coef, status=out.status)


def average_of(
    model: Model, scoring: Scoring, chosen: Candidates, log_weights: Floats, request: SearchRequest
) -> Average:
    """Average the given candidates with the given weights."""
    goal = search_settings(scoring, replace(request, tol=0.0))
    tally = empty_tally(goal, keep=1)
    members = np.ascontiguousarray(chosen.members)
    log_weights = np.ascontiguousarray(log_weights)
    for rows in _slices(model, len(members), "Averaging"):
        tally.counts[entries.LISTED] = 0
        wanted = scoring.wanted(members[rows])
        if isinstance(model, FunctionModel):
            model.put_in_slot(wanted[0])
        add_listed(model.problem, model.fits, goal, tally, members[rows], wanted, log_weights[rows])
    return average_from(tally, chosen.best_first().first(request.keep))


def _fit_by_function(model: Model, scoring: Scoring, members: Flags, out: Fitted) -> None:
    fit = model.fit(scoring.wanted(members))
    out.loglik[0] = fit.loglik
    out.rank[0] = fit.rank
    out.status[0] = fit.status
    out.coef[0] = fit.coef
    out.left_out[0] = not model.has_residual_df(fit) or (members & (scoring.sum_by_unit(fit.kept) == 0)).any()


def _slices(model: Model, count: int, description: str) -> Iterator[slice]:
    size = 1
    if model.compiled:
        size = int(np.clip(SLICE_SECONDS / seconds_per_listed_fit(model), 1, _LONGEST_SLICE))
    with progress_bar(count, description, "models") as bar:
        for start in range(0, count, size):
            yield slice(start, start + size)
            bar.update(min(size, count - start))
