"""Amelia with its settings checked, ready to impute the data or any resample of them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, listing
from mami.impute.amelia import em, notes
from mami.impute.amelia.knowledge import working_bounds, working_priors
from mami.impute.amelia.matrix import (
    WorkingMatrix,
    collinear_complete_columns,
    shifted_columns,
    time_columns,
    working_matrix,
)
from mami.impute.amelia.scales import UNBOUNDED, Nominal, Ordinal
from mami.impute.amelia.settings import modelled_scales, plain_settings
from mami.impute.columns import filled, is_incomplete
from mami.impute.interface import Completion, Imputer, copies
from mami.inputs.imputations import ImputationModel, Recipe
from mami.inputs.table import Column, Table, row_count

# A draw has run away when it lies further from the mean than this many standard deviations, and than
# _RUNAWAY_RATIO times the furthest observed value of any continuous column.
_RUNAWAY_SDS = 8.0
_RUNAWAY_RATIO = 2.0


@dataclass(frozen=True)
class NormalProblem:
    """One table as the normal model sees it."""

    working: WorkingMatrix
    patterns: em.Patterns
    bounds: Floats  # (2, k), standardised
    cells: dict[str, Ints]  # the rows to impute, by variable


@dataclass(frozen=True)
class _NormalDraw:
    values: dict[str, Floats]  # by variable: (its columns, its cells), standardised
    runaway: list[str]
    stabilised: bool


class AmeliaImputer(Imputer):
    """Holds what the original data decide: the scales, and the priors and lags, which follow their rows."""

    def __init__(self, original: Table, keywords: Mapping[str, Any]) -> None:
        settings = plain_settings(keywords, original)
        self.settings = settings
        self.recipe = Recipe("amelia", settings)
        self.scales = modelled_scales(settings, original)
        self.model = ImputationModel(
            variables=tuple(self.scales),
            methods={
                name: scale.role or "norm" for name, scale in self.scales.items() if is_incomplete(original[name])
            },
        )
        self.controls = em.Controls(
            **{one.name: settings[one.name] for one in fields(em.Controls) if one.name in settings}
        )
        self._bounds = working_bounds(settings["bounds"], original, self.scales, settings["r_compat"])
        self._priors = working_priors(settings["priors"], original, self.scales, settings["r_compat"])
        self._shifted = shifted_columns(original, self.scales, settings)
        working = self._working(original, np.arange(row_count(original)))
        self.collinear = collinear_complete_columns(working)
        self._notes = (
            *notes.size_notes(working, settings["empri"]),
            *notes.scale_notes(self.scales),
            *self._priors.notes,
            *notes.collinear_notes(working, self.collinear),
        )

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        if not any(is_incomplete(table[name]) for name in self.scales):
            return Completion(copies(table, m), self._notes)
        problem = self.problem(table, rows)
        tables = []
        runaway: dict[str, None] = {}
        stabilised = False
        for _ in range(m):
            draw = self._draw(problem, rng)
            runaway |= dict.fromkeys(draw.runaway)
            stabilised |= draw.stabilised
            columns = {name: self._fill(name, table[name], problem, draw.values[name], rng) for name in problem.cells}
            tables.append(table | columns)
        if not diagnose:
            return Completion(tables)
        return Completion(
            tables=tables,
            notes=(
                *self._notes,
                *notes.quirk_notes(self.settings, self.scales, table),
                *notes.runaway_notes(list(runaway), self.controls.r_compat),
                *notes.below_zero_notes(self.scales, table, tables),
            ),
            r_differences=notes.differences(self.settings, self.scales, table, stabilised),
        )

    def problem(self, table: Table, rows: Ints) -> NormalProblem:
        """`rows` says which row of the original each row of the table is."""
        working = self._working(table, rows)
        k = len(working.columns)
        bounds = np.repeat([[-np.inf], [np.inf]], k, axis=1)
        for name, bound in self._bounds.items():
            bounds[:, working.blocks[name].span.start] = working.standardised(name, np.array(bound.working))
        priors = np.zeros((len(self._priors.means), 2, k))
        for name, means, sds in zip(self._priors.names, self._priors.means.T, self._priors.sds.T, strict=True):
            position = working.blocks[name].span.start
            priors[:, 0, position] = (working.sds[position] / sds) ** 2
            priors[:, 1, position] = working.standardised(name, means)
        kept = ~working.missing.all(axis=0)
        cells = {name: np.flatnonzero(np.isnan(table[name].values) & kept) for name in self.scales}
        return NormalProblem(
            working=working,
            patterns=em.sort_by_pattern(working.columns, working.missing, self._priors.of_row[rows], priors),
            bounds=bounds,
            cells={name: found for name, found in cells.items() if found.size},
        )

    def _working(self, table: Table, rows: Ints) -> WorkingMatrix:
        # Lags come from the original: in a resample, a row's neighbour in time would often be its own copy.
        extras = [column[rows] for column in self._shifted] + time_columns(table, self.settings)
        return working_matrix(table, self.scales, extras)

    def _draw(self, problem: NormalProblem, rng: np.random.Generator) -> _NormalDraw:
        """One resample's fit and draws. A resample too thin for its covariance gets a light ridge prior."""
        weights = em.row_weights(problem.patterns, self.controls, rng)
        may_stabilise = not self.controls.r_compat and self.controls.empri < 1
        stabilise = may_stabilise and em.has_few_complete_rows(problem.patterns, weights)
        draw = self._fit_and_draw(problem, weights, stabilise, rng)
        if draw.runaway and may_stabilise and not stabilise:
            return self._fit_and_draw(problem, weights, True, rng)
        return draw

    def _fit_and_draw(
        self, problem: NormalProblem, weights: Floats, stabilise: bool, rng: np.random.Generator
    ) -> _NormalDraw:
        controls = replace(self.controls, stabilise=stabilise)
        working = problem.working
        moments = em.fit_moments(problem.patterns, weights, controls)
        self._refuse_singular(problem, moments.covariance)
        drawn = em.draw(problem.patterns, moments, problem.bounds, working.missing.shape[1], controls.max_resample, rng)
        values = {name: drawn[working.blocks[name].span, cells] for name, cells in problem.cells.items()}
        runaway = [name for name in values if self._ran_away(name, values[name], working)]
        return _NormalDraw(values=values, runaway=runaway, stabilised=stabilise)

    def _ran_away(self, name: str, drawn: Floats, working: WorkingMatrix) -> bool:
        if not self.scales[name].is_continuous or name in self._priors.names:
            return False
        reach = np.abs(drawn).max()
        if reach <= _RUNAWAY_SDS:
            return False
        if name in self._bounds:  # a bound may itself lie far out
            lower, upper = working.standardised(name, np.array(self._bounds[name].working))
            if lower > 0 or upper < 0:
                return False
        continuous = [working.blocks[other].span.start for other, scale in self.scales.items() if scale.is_continuous]
        return bool(reach > _RUNAWAY_RATIO * np.abs(working.columns[continuous]).max())

    def _refuse_singular(self, problem: NormalProblem, covariance: Floats) -> None:
        """Resampling may alias indicators and complete columns by chance, which does no harm to the draws."""
        if not np.isfinite(covariance).all():
            raise MamiError("EM broke down: the covariance matrix is singular. Set empri to about 1% of the rows.")
        drawn = [name for name in problem.cells if not isinstance(self.scales[name], Nominal)]
        aliased = problem.working.owners(em.aliased_columns(covariance))
        fatal = [name for name in aliased if name in self.collinear or name in drawn]
        if fatal:
            raise MamiError(
                f"The covariance matrix is singular: {listing(fatal)} is collinear with other columns. "
                "Drop it or put it in idvars, or set empri to about 1% of the rows."
            )

    def _fill(
        self, name: str, column: Column, problem: NormalProblem, drawn: Floats, rng: np.random.Generator
    ) -> Column:
        scale = self.scales[name]
        working = problem.working
        block = working.blocks[name]
        bound = UNBOUNDED
        if name in self._bounds:
            bound = self._bounds[name].final
        unstandardised = drawn * working.sds[block.span, None] + working.centres[block.span, None]
        values = scale.decode(unstandardised, block.values, bound, rng)
        if column.kind == "logical":
            return filled(column, problem.cells[name], values > 0.5)
        if not isinstance(scale, Nominal | Ordinal):
            column = Column(column.values)
        return filled(column, problem.cells[name], values)
