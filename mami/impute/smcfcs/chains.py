"""The sampler. Its chains advance together, so that each term is remade once for all their candidates.

A sweep draws the full model's parameters and then visits each incomplete covariate. A category is drawn exactly. For
a number, the current value and some proposals from the covariate model are weighted by their rows' likelihood, and one
is chosen: a Metropolis step with several tries. Where few values move, the next sweep has more proposals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.coding import Coding
from mami.design.expression import names_in
from mami.impute.smcfcs.choice import add_logliks, candidate_links, choose, keep_chosen
from mami.impute.smcfcs.covariates import CovariateMatrix, CovariateModel
from mami.impute.smcfcs.full_model import Drawn, FullModelDraws
from mami.impute.smcfcs.targets import CovariateTarget
from mami.inputs.table import Column, Table

_FIRST_PROPOSALS = 5
_MOST_PROPOSALS = 320
_MOST_CELLS = 2_000_000  # of one column's candidates
_ENOUGH_MOVES = 0.5


@dataclass(eq=False, kw_only=True)
class Visit:
    """One target's place in the sampler. `columns` are the rows of x that it changes, and `inputs` what those read."""

    target: CovariateTarget
    model: CovariateModel
    terms: list[int]
    changes_offset: bool
    columns: Ints
    inputs: list[str]
    proposals: int = _FIRST_PROPOSALS
    moved: float = 1.0


class CompatibleChains:
    """`start` is a completed table. `values` holds each target's column, (chains, rows).

    `x` is (chains, columns, rows), with the offset as one more column, whose coefficient is 1.
    """

    def __init__(
        self,
        coding: Coding,
        start: Table,
        full: FullModelDraws,
        predictors: CovariateMatrix,
        models: Sequence[tuple[CovariateTarget, CovariateModel]],
    ) -> None:
        self._coding = coding
        self._start = start
        self._full = full
        self._predictors = predictors
        self._address = full.rows.address
        self.count = len(predictors.x)
        self.x = np.repeat(np.vstack([full.design.x, full.design.offset])[None], self.count, axis=0)
        self.values = {
            target.covariate.name: np.tile(start[target.covariate.name].values, (self.count, 1)) for target, _ in models
        }
        self.visits = [self._visit_for(target, model) for target, model in models if len(target.rows)]
        self.drawn: list[Drawn] = []

    def _visit_for(self, target: CovariateTarget, model: CovariateModel) -> Visit:
        name = target.covariate.name
        full_model = self._coding.model
        terms = self._coding.terms_using(name)
        inputs = [column for term in terms for column in full_model.terms[term].columns]
        columns = np.flatnonzero(np.isin(self._coding.layout.term_of, terms))
        changes_offset = name in names_in(*full_model.offsets)
        if changes_offset:
            inputs += names_in(*full_model.offsets)
            columns = np.append(columns, self.x.shape[1] - 1)
        return Visit(
            target=target,
            model=model,
            terms=terms,
            changes_offset=changes_offset,
            columns=columns,
            inputs=list(dict.fromkeys([name, *inputs])),
        )

    def scatter(self, rng: np.random.Generator) -> None:
        """Give each chain its own start: observed values at random, wherever the terms are defined for them."""
        for visit in self.visits:
            target = visit.target
            candidates = np.empty((self.count, 2, len(target.units)))
            candidates[:, 0] = self.current(visit)
            candidates[:, 1] = rng.choice(target.donors, (self.count, len(target.units)))
            remade = self._remade(visit, candidates).reshape(len(visit.columns), self.count, 2, len(target.rows))
            chosen = np.ones((self.count, len(target.units)), dtype=np.int64)
            chains, cells = np.nonzero(~np.isfinite(remade[:, :, 1]).all(axis=0))
            chosen[chains, target.unit_of[cells]] = 0
            kept = np.where(chosen[:, target.unit_of] == 1, remade[:, :, 1], remade[:, :, 0])
            self.x[:, visit.columns[:, None], target.rows] = kept.transpose(1, 0, 2)
            self._keep_values(visit, candidates, chosen)

    def sweep(self, rng: np.random.Generator) -> None:
        self.drawn = [self._full.draw(chain, x[:-1], x[-1], rng) for chain, x in enumerate(self.x)]
        for visit in self.visits:
            if visit.target.covariate.scale is None:
                log_weights = visit.model.log_shares(rng)
                self._choose(visit, np.broadcast_to(visit.target.levels[:, None], log_weights.shape), log_weights, rng)
            else:
                self._visit_number(visit, rng)

    def current(self, visit: Visit) -> Floats:
        """(chains, units)."""
        target = visit.target
        values = np.empty((self.count, len(target.units)))
        values[:, target.unit_of] = self.values[target.covariate.name].take(target.rows, axis=1)
        return values

    def _visit_number(self, visit: Visit, rng: np.random.Generator) -> None:
        candidates = np.concatenate([self.current(visit)[:, None], visit.model.proposals(visit.proposals, rng)], axis=1)
        chosen = self._choose(visit, candidates, np.zeros(candidates.shape), rng)
        visit.moved = np.count_nonzero(chosen) / chosen.size
        if visit.moved < _ENOUGH_MOVES:
            room = _MOST_CELLS // (self.count * len(visit.target.rows))
            wanted = visit.proposals * max(2, round(_ENOUGH_MOVES / max(visit.moved, 0.1)))
            visit.proposals = max(min(wanted, _MOST_PROPOSALS, room), _FIRST_PROPOSALS)

    def _remade(self, visit: Visit, candidates: Floats) -> Floats:
        """The columns that each candidate gives, (columns, chains x candidates x rows)."""
        target = visit.target
        shape = (self.count, candidates.shape[1], len(target.rows))
        table = {}
        for name in visit.inputs:
            values = np.empty(shape)
            if name == target.covariate.name:
                candidates.take(target.unit_of, axis=2, out=values, mode="clip")
            elif name in self.values:
                values[:] = self.values[name].take(target.rows, axis=1)[:, None]
            else:
                values[:] = self._start[name].values[target.rows]
            table[name] = Column(values.ravel(), self._start[name].kind, self._start[name].levels)
        blocks = self._coding.columns_of_terms(table, visit.terms, lenient=True)
        if visit.changes_offset:
            blocks.append(self._coding.offset(table, lenient=True)[None])
        return np.concatenate([np.zeros((0, np.prod(shape))), *blocks])

    def _choose(self, visit: Visit, candidates: Floats, log_weights: Floats, rng: np.random.Generator) -> Ints:
        target = visit.target
        rows = target.rows
        remade = self._remade(visit, candidates)
        links = np.empty((self.count, candidates.shape[1], len(rows)))
        for chain, drawn in enumerate(self.drawn):
            coef = np.append(drawn.coef, 1.0)
            first = chain * links[0].size
            candidate_links(self.x[chain], coef, drawn.link, visit.columns, rows, remade, first, links[chain])
        moved_effects = self._move_effects(target, links, log_weights)
        places = self._full.place[rows]
        shares = self._full.share[rows]
        uniforms = rng.random((self.count, len(target.units)))
        chosen = np.empty(uniforms.shape, dtype=np.int64)
        for chain, drawn in enumerate(self.drawn):
            add_logliks(self._address, drawn.terms, places, shares, target.unit_of, links[chain], log_weights[chain])
            choose(log_weights[chain], uniforms[chain], chosen[chain])
            first = chain * links[0].size
            keep_chosen(
                self.x[chain],
                drawn.link,
                visit.columns,
                rows,
                remade,
                first,
                links[chain],
                target.unit_of,
                chosen[chain],
            )
        if moved_effects is not None and self._full.effects is not None:
            self._full.effects.values[:, target.units] = _taken(moved_effects, chosen)
        self._keep_values(visit, candidates, chosen)
        return chosen

    def _move_effects(self, target: CovariateTarget, links: Floats, log_weights: Floats) -> Floats | None:
        """A group's covariate and its random effect explain the same thing, so that neither could move alone.

        Each candidate comes with the effect that makes up for it as far as the group's rows demand, and with that
        effect's density. Returns the effects, (chains, candidates, units).
        """
        effects = self._full.effects
        if effects is None or not target.covariate.by_group:
            return None
        current = np.array([drawn.link[target.rows] for drawn in self.drawn])
        order = np.argsort(target.unit_of, kind="stable")
        sizes = np.bincount(target.unit_of)
        with np.errstate(all="ignore"):  # an undefined candidate gets no weight
            changes = np.add.reduceat((links - current[:, None])[..., order], np.cumsum(sizes) - sizes, axis=2) / sizes
            shifts = -effects.shrinkage[:, None, target.units] * changes
            links += shifts[..., target.unit_of]
            moved = effects.values[:, None, target.units] + shifts
            log_weights += effects.log_density(moved)
        return moved

    def _keep_values(self, visit: Visit, candidates: Floats, chosen: Ints) -> None:
        target = visit.target
        values = _taken(candidates, chosen).take(target.unit_of, axis=1)
        self.values[target.covariate.name][:, target.rows] = values
        self._predictors.write(target.covariate.name, target.rows, values)


def _taken(candidates: Floats, chosen: Ints) -> Floats:
    """From (chains, candidates, units) to (chains, units)."""
    return candidates[np.arange(len(chosen))[:, None], chosen, np.arange(chosen.shape[1])]
