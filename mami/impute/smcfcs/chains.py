"""The sampler. Its chains advance together, so that each term is remade once for all their candidates.

A sweep refits the factors and then visits each incomplete covariate. A category is drawn exactly. For a number, the
current value and some proposals from the covariate model are weighted by the factors, and one is chosen: a Metropolis
step with several tries. Where few values move, the next sweep has more proposals.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.smcfcs.covariates import CategoryModel, CovariateModel
from mami.impute.smcfcs.distributions import Distribution
from mami.impute.smcfcs.factors.auxiliary import auxiliary_factors
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.follow_up import follow_up_factors
from mami.impute.smcfcs.factors.full_model import full_model_factors
from mami.impute.smcfcs.factors.likelihood import LikelihoodFactor
from mami.impute.smcfcs.predictors import Selection
from mami.impute.smcfcs.problem import ImputationProblem
from mami.impute.smcfcs.scores import standardised
from mami.impute.smcfcs.start import first_draws, outcomes_and_auxiliaries, with_products
from mami.impute.smcfcs.state import State
from mami.impute.smcfcs.sweeps import MOST_SWEEPS, drifts, missing_information, resample_sweeps, sweeps_for
from mami.impute.smcfcs.targets import CovariateTarget

RULES = (full_model_factors, auxiliary_factors, follow_up_factors)
_FIRST_PROPOSALS = 7
_MOST_PROPOSALS = 320
_MOST_CELLS = 2_000_000  # of one column's candidates
_ENOUGH_MOVES = 0.65
_START_LAPS = 3
_FEWEST_WITH_GROUPS = 2
_LAST_RESORT = -100.0  # the log weight of the first completion at the start


@dataclass(eq=False, kw_only=True)
class Visit:
    """One target's place in the sampler.

    `moved` is the share of its values that changed in the last sweep. It sits out the sweeps before `first_sweep`.
    """

    target: CovariateTarget
    turns: list[CovariateTarget]
    selection: Selection
    model: CovariateModel
    proposals: int = _FIRST_PROPOSALS
    moved: float = 1.0
    first_sweep: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """Where the chains of the original data ended.

    By column: the values, a number's model and proposals, and the sweeps that a resample needs.
    """

    values: dict[str, Floats]
    numbers: dict[str, tuple[CovariateModel, int]]
    sweeps: dict[str, int]


class Chains:
    """`count` chains on one table. Call `start` or `resume`, and then `sweep`."""

    def __init__(self, problem: ImputationProblem, distributions: Mapping[str, Distribution], count: int) -> None:
        self._problem = problem
        self._distributions = distributions
        self.state = State(problem.coding, problem.start, problem.design, problem.predictors, problem.matrix, count)
        self.visits = [
            Visit(
                target=one, turns=one.in_turns(problem.units), selection=problem.selection(one), model=self._model(one)
            )
            for one in problem.targets
            if len(one.rows)
        ]
        self._shares: dict[str, float] = {}
        self._coefficients: list[Floats] = []

    def _model(self, target: CovariateTarget) -> CovariateModel:
        if target.covariate.is_category:
            return CategoryModel(target.covariate.simple_method, np.unique(target.donors))
        return self._distributions[target.name].new_model()

    @cached_property
    def _factors(self) -> list[Factor]:
        return [factor for rule in RULES for factor in rule(self._problem, self.state)]

    def start(self, rng: np.random.Generator) -> None:
        """Draw each column given the others and the outcome, from a model that is fitted to its observed units."""
        visits = sorted(self.visits, key=lambda visit: len(visit.target.rows))
        models = [self._model(visit.target) for visit in visits]
        waiting = [visit.target.name for visit in visits]
        known = [outcomes_and_auxiliaries(self._problem, visit.target) for visit in visits]
        laps = 1
        if len(visits) > 1 or self._problem.units.share_rows:
            laps = _START_LAPS
        for lap in range(laps):
            for visit, model, outcomes in zip(visits, models, known, strict=True):
                target = visit.target
                waiting = waiting[1:]
                matrix = self.state.predictors * ~self._problem.predictors.reading(waiting)[:, None]
                if lap == laps - 1:
                    x = visit.selection.regressors(matrix[:1], outcomes).x[0]
                    self._shares[target.name] = missing_information(x, target.units)
                regressors = visit.selection.regressors(matrix, with_products(outcomes, matrix, target, self._problem))
                current = self._allowed(target, self.state.current(target))
                values = np.stack([current, *first_draws(target, model, regressors, rng)], axis=1)
                log_weights = np.zeros(values.shape)
                log_weights[:, 0] = _LAST_RESORT
                self._choose(target, values, log_weights, (), rng)

    def snapshot(self, sweeps: int | None) -> Snapshot:
        """`sweeps` is the user's number, which holds for resamples too."""
        numbers = [visit for visit in self.visits if not visit.target.covariate.is_category]
        return Snapshot(
            values={target.name: self.state.column(target.name) for target in self._problem.targets},
            numbers={visit.target.name: (visit.model, visit.proposals) for visit in numbers},
            sweeps={name: sweeps or resample_sweeps(share) for name, share in self._shares.items()},
        )

    def resume(self, snapshot: Snapshot, rows: Ints) -> int:
        """Start a resample of these `rows` where the original data's chains ended. Returns the sweeps that it needs."""
        sweeps = max(snapshot.sweeps.values(), default=1)
        if self._problem.units.are_grouped:  # random effects start anew, from 0
            sweeps = max(sweeps, _FEWEST_WITH_GROUPS)
        for visit in self.visits:
            target = visit.target
            visit.first_sweep = sweeps - snapshot.sweeps.get(target.name, sweeps)
            values = snapshot.values[target.name].take(rows[target.rows], axis=1)
            self.state.put(target.name, target.rows, self._allowed(target, values))
            if target.name in snapshot.numbers:
                model, visit.proposals = snapshot.numbers[target.name]
                visit.model = copy.copy(model)
        for visit in self.visits:
            current = self.state.current(visit.target)
            self.state.keep(self.state.candidates(visit.target, current[:, None]), np.zeros(current.shape, np.int64))
        return sweeps

    def _allowed(self, target: CovariateTarget, values: Floats) -> Floats:
        """A resample may lack a level."""
        if not target.covariate.is_category:
            return values
        return np.where(np.isin(values, target.donors), values, target.donors[0])

    def sweep(self, rng: np.random.Generator) -> None:
        for factor in self._factors:
            factor.refit(self.state, rng)
        for visit in self.visits:
            if self.sweeps >= visit.first_sweep:
                self._visit(visit, rng)
        self._coefficients.append(self._factors[0].coef)

    @property
    def missing_information(self) -> float:
        """The largest share of any column's, as the start found it."""
        return max(self._shares.values(), default=0.0)

    @property
    def sweeps(self) -> int:
        return len(self._coefficients)

    @cached_property
    def _planned_sweeps(self) -> int:
        """The full model's information may lie in the missing rows more than the start's does, as with large counts."""
        full_model = self._factors[0]
        assert isinstance(full_model, LikelihoodFactor)
        x = np.vstack([np.ones(self.state.x.shape[2]), standardised(self.state.x[0])])
        x *= np.sqrt(full_model.row_information())
        shares = [missing_information(x, visit.target.rows) for visit in self.visits]
        return sweeps_for(max([self.missing_information, *shares]), x.shape[1])

    def are_done(self, sweeps: int | None) -> bool:
        """Without a number of `sweeps`: after as many as the data need, and once the full model has ceased to drift."""
        if sweeps is not None:
            return self.sweeps >= sweeps
        if not self.sweeps or self.sweeps < self._planned_sweeps:
            return False
        return self.sweeps >= MOST_SWEEPS or not drifts(np.array(self._coefficients))

    def own_values(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Draws for the missing outcomes and auxiliaries, each (chains, cells)."""
        return {name: values for factor in self._factors for name, values in factor.own_values(rng).items()}

    def _visit(self, visit: Visit, rng: np.random.Generator) -> None:
        state = self.state
        regressors = visit.selection.regressors(state.predictors)
        visit.model.fit(regressors, state.column(visit.target.name).take(visit.target.unit_rows, axis=1), rng)
        moves = 0
        for number, turn in enumerate(visit.turns):
            if number:
                regressors = visit.selection.regressors(state.predictors)
            x = regressors.x.take(turn.units, axis=2)
            values, log_weights = visit.model.candidates(x, state.current(turn), visit.proposals, rng)
            moves += int(np.count_nonzero(self._choose(turn, values, log_weights, self._factors, rng)))
        if visit.target.covariate.is_category:
            return
        visit.moved = moves / (len(state.x) * len(visit.target.units))
        if visit.moved < _ENOUGH_MOVES:
            room = _MOST_CELLS // (len(state.x) * len(visit.target.rows))
            wanted = visit.proposals * max(2, round(_ENOUGH_MOVES / max(visit.moved, 0.1)))
            visit.proposals = max(min(wanted, _MOST_PROPOSALS, room), _FIRST_PROPOSALS)

    def _choose(
        self,
        target: CovariateTarget,
        values: Floats,
        log_weights: Floats,
        factors: Sequence[Factor],
        rng: np.random.Generator,
    ) -> Ints:
        """Keep one of each unit's `values`, by its weight times the factors; if none has any, the first."""
        with np.errstate(all="ignore"):  # a candidate for which a term is undefined gets no weight
            candidates = self.state.candidates(target, values)
            for factor in factors:
                log_weights += factor.log_likelihood(candidates)
            is_defined = np.isfinite(log_weights + values + target.by_unit(candidates.changes.sum(axis=1)))
            log_weights[~is_defined] = -np.inf
            totals = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
            chosen = (totals < totals[:, -1:] * rng.random(totals[:, -1:].shape)).sum(axis=1)
        self.state.keep(candidates, chosen)
        for factor in factors:
            factor.keep(candidates, chosen)
        return chosen
