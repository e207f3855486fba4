"""Runs the compiled search on a model, and turns its tally into records."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.constraints import Constraints
from mami.errors import MamiError, warn
from mami.methods.model import Model
from mami.methods.search import tally as entries
from mami.methods.search.size import describe_count, seconds_per_fit
from mami.methods.search.tally import Goal, Tally, add_listed, empty_tally, fit_listed
from mami.methods.search.tree import IN, OPEN, OUT, Tree, start_path, walk
from mami.methods.search.warm import await_search
from mami.numerics.newton import EXACT, FULL, empty_fits
from mami.progress import is_worker, progress_bar

_SLICE_SECONDS = 0.05  # between looks at Ctrl-C
_PATIENCE_SECONDS = 10
_MOST_BYTES = 2**31
_MOST_LISTED = 2_000_000


@dataclass(frozen=True, eq=False)
class Scoring:
    """Log weight = log-likelihood - charge[rank] + the priors of the units held. `unit_of` is by coefficient."""

    unit_of: Ints
    charge: Floats
    prior: Floats

    def wanted(self, members: Flags) -> Flags:
        """The coefficients of one set of units, or of each row of sets."""
        return np.concatenate([members, np.ones((*members.shape[:-1], 1), dtype=bool)], axis=-1).take(self.unit_of, -1)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Fitted candidates; the log weight of one that is left out is minus infinity."""

    members: Flags
    log_weight: Floats
    loglik: Floats
    rank: Ints

    def __len__(self) -> int:
        return len(self.members)

    def take(self, rows: Ints | Flags | slice) -> "Candidates":
        return Candidates(self.members[rows], self.log_weight[rows], self.loglik[rows], self.rank[rows])

    def best_first(self) -> "Candidates":
        return self.take(np.argsort(-self.log_weight, kind="stable"))

    def followed_by(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class Average:
    """Weighted moments in working units. Each weight is a share of the total found."""

    mean: Floats
    covariance: Floats
    buckland_error: Floats
    importance: Floats
    log_total: float
    skipped_weight: float
    separated_weight: float
    failed_weight: float
    aliased_weight: float
    separated: Flags
    failed: Flags
    failures: int
    count: int
    best: Candidates


@dataclass(frozen=True, eq=False)
class Request:
    """What a search is to deliver: the `keep` best and all within `window` of the last of those, and the moments.

    An infinite `tol` gives no moments. Buckland's errors of `contrasts` need their averages, from a first pass.
    """

    tol: float
    errors: bool
    keep: int = 1
    window: float = 0.0
    contrasts: Floats | None = None
    contrast_means: Floats | None = None

    def around(self, mean: Floats, contrasts: Floats) -> "Request":
        return replace(self, contrasts=np.ascontiguousarray(contrasts), contrast_means=contrasts @ mean)


def _goal(scoring: Scoring, request: Request) -> Goal:
    precision = 1e-4 if request.tol == np.inf else float(np.clip(100 * request.tol, EXACT, 1e-3))
    return Goal(
        scoring.unit_of, scoring.charge, scoring.prior, float(request.tol), precision, float(request.window),
        bool(request.errors),
        np.zeros((0, len(scoring.unit_of))) if request.contrasts is None else request.contrasts,
        np.zeros(0) if request.contrast_means is None else request.contrast_means,
    )  # fmt: skip


def search(model: Model, scoring: Scoring, constraints: Constraints, request: Request) -> Average:
    """Walk the tree of candidates."""
    p, q = len(scoring.unit_of), len(scoring.prior)
    if constraints.test is not None:
        raise MamiError(f"subset: a function cannot be tried on every set of {q} terms. Write the condition as text.")
    if (q + 2) * p * p * 8 > _MOST_BYTES:
        raise MamiError(
            f"An exact search over {q} terms with {p} columns needs too much memory. "
            "Use screen= to remove variables first, or method='LASSO'."
        )
    goal, tree = _goal(scoring, request), _tree(model, scoring, constraints, request)
    fits = empty_fits(q + 2, p, model.likelihood.robust)
    for target, source in zip(fits[:-3], model.fits[:-3], strict=True):
        target[FULL] = source[FULL]
    path = start_path(np.where(constraints.fixed, IN, np.where(constraints.banned, OUT, OPEN)).astype(np.int64), p)
    tally, listed, done, deadline = empty_tally(goal, request.keep), None, False, 0.0
    await_search()
    steps = max(4, int(2 * _SLICE_SECONDS / seconds_per_fit(model)))
    with progress_bar(None, "Searching", "models") as bar:
        while not done:
            before = int(tally.counts[entries.CANDIDATES])
            done = walk(model.problem, fits, tree, goal, tally, path, steps)
            listed = _collect(tally, listed, request.window)
            bar.update(int(tally.counts[entries.CANDIDATES]) - before)
            deadline = deadline or time.thread_time() + _PATIENCE_SECONDS  # the first slice may have compiled
            if not done and time.thread_time() > deadline and not is_worker():
                deadline = np.inf  # a forecast can be wrong, so a long search speaks up in any case
                warn(
                    f"{describe_count(constraints.most())}, and the search is still running. If it takes too long, "
                    "stop it, and fix some terms with fixed=, remove some with screen=, or use search='sample'."
                )
    assert listed is not None
    return _average(tally, listed.best_first())


def _tree(model: Model, scoring: Scoring, constraints: Constraints, request: Request) -> Tree:
    # A column that the full model can estimate counts in every candidate; and no term of a candidate is empty.
    widths = np.bincount(scoring.unit_of[model.full.kept] + 1, minlength=len(scoring.prior) + 1)
    width = np.maximum(widths[1:], 1)
    steps = np.diff(scoring.charge[np.isfinite(scoring.charge)])
    gain = scoring.prior - width * (steps.min() if len(steps) else 0.0)
    rules = constraints.rules
    rule_terms = np.full((len(rules), max((len(rule.terms) for rule in rules), default=0)), -1, dtype=np.int64)
    for row, rule in zip(rule_terms, rules, strict=True):
        row[: len(rule.terms)] = rule.terms
    return Tree(
        np.ascontiguousarray(np.argwhere(constraints.needs), dtype=np.int64),
        constraints.low,
        constraints.high,
        rule_terms,
        np.cumsum([0, *(rule.allowed.size for rule in rules)], dtype=np.int64)[:-1],
        np.concatenate([np.zeros(0, dtype=bool), *(rule.allowed.ravel() for rule in rules)]),
        int(widths[0]),
        width,
        gain,
        np.logaddexp(0.0, gain),
        _curvature(model) if request.tol == np.inf else np.zeros(0),
    )


def _curvature(model: Model) -> Floats:
    """Dropping columns D from any submodel costs b'(V_DD)^-1 b / 2, and V is at most that of the full model."""
    problem, fits = model.problem, model.fits
    if not (problem.quadratic and problem.dispersion and fits.sound[FULL] and not fits.aliased[FULL]):
        return np.zeros(0)
    slopes, variance = model.term_of >= 0, np.diag(fits.inverse[FULL])
    correlation = (fits.inverse[FULL] / np.sqrt(np.outer(variance, variance)))[np.ix_(slopes, slopes)]
    return 0.5 / (np.linalg.eigvalsh(correlation)[-1] * (1 + 1e-9) * variance * problem.dispersion)


def _collect(tally: Tally, listed: Candidates | None, window: float) -> Candidates:
    """Empty the kernel's list into ours, which loses what has fallen behind."""
    count = int(tally.counts[entries.LISTED])
    tally.counts[entries.LISTED] = 0
    log_weight, loglik, rank = tally.listed_values[:count].T
    fresh = Candidates(tally.listed_members[:count], log_weight, loglik, rank.astype(np.int64))
    listed = fresh if listed is None else listed.followed_by(fresh)
    if len(listed) > _MOST_LISTED:
        raise MamiError(f"More than {_MOST_LISTED:,} models would have to be listed. Ask for fewer: lower OR or top.")
    return listed.take(listed.log_weight >= tally.top[-1] - window)


def _average(tally: Tally, best: Candidates) -> Average:
    totals = tally.totals
    total = totals[entries.FOUND] or 1.0
    shares = (entries.SKIPPED, entries.SEPARATED_WEIGHT, entries.FAILED_WEIGHT, entries.ALIASED_WEIGHT)
    skipped, separated, failed, aliased = (float(totals[entry] / total) for entry in shares)
    return Average(
        tally.mean, tally.spread / total, tally.buckland / total, np.minimum(tally.importance / total, 1.0),
        float(totals[entries.REFERENCE] + np.log(total)), skipped, separated, failed, aliased,
        tally.troubled[0], tally.troubled[1], int(tally.counts[entries.FAILURES]),
        int(tally.counts[entries.CANDIDATES]), best,
    )  # fmt: skip


def _slices(model: Model, count: int, description: str) -> Iterator[slice]:
    size = int(np.clip(_SLICE_SECONDS / seconds_per_fit(model) / 4, 1, 512))
    with progress_bar(count if count > size else 0, description, "models") as bar:
        for start in range(0, count, size):
            yield slice(start, start + size)
            bar.update(min(size, count - start))


def fit_each(model: Model, scoring: Scoring, members: Flags) -> tuple[Candidates, Floats]:
    """The given candidates, and their coefficients in working units."""
    values, coef = np.empty((len(members), 3)), np.empty((len(members), len(model.full.coef)))
    members = np.ascontiguousarray(members)
    for rows in _slices(model, len(members), "Fitting"):
        wanted = scoring.wanted(members[rows])
        fit_listed(model.problem, model.fits, scoring.unit_of, members[rows], wanted, values[rows], coef[rows])
    loglik, rank = values[:, 0], values[:, 1].astype(np.int64)
    log_weight = loglik - scoring.charge[rank] + members @ scoring.prior
    log_weight[(values[:, 2] > 0) | np.isnan(log_weight)] = -np.inf
    return Candidates(members, log_weight, loglik, rank), coef


def average_of(model: Model, scoring: Scoring, chosen: Candidates, log_weights: Floats, request: Request) -> Average:
    """Average the given candidates with the given weights."""
    goal = _goal(scoring, replace(request, tol=0.0))
    tally, members = empty_tally(goal, 1), np.ascontiguousarray(chosen.members)
    log_weights = np.ascontiguousarray(log_weights)
    for rows in _slices(model, len(members), "Averaging"):
        tally.counts[entries.LISTED] = 0
        wanted = scoring.wanted(members[rows])
        add_listed(model.problem, model.fits, goal, tally, members[rows], wanted, log_weights[rows])
    return _average(tally, chosen.best_first().take(slice(request.keep)))
