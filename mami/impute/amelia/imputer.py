"""Amelia with its settings checked, ready to impute the data or any resample of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, counted, listing
from mami.impute.amelia import em
from mami.impute.amelia.knowledge import working_bounds, working_priors
from mami.impute.amelia.matrix import Working, shifted_columns, time_columns, working_matrix
from mami.impute.amelia.scales import draw_nominal, draw_ordinal
from mami.impute.amelia.settings import controls_of, modelled_scales, plain_settings, scale_notes
from mami.impute.frames import filled, has_gaps
from mami.inputs.table import Column, Table, row_count


@dataclass(frozen=True)
class Problem:
    """One table as the normal model sees it."""

    working: Working
    patterns: em.Patterns
    bounds: Floats  # (2, k), standardised


class AmeliaImputer:
    """Holds what the original data decide: the scales, and the priors and lags, which follow their rows."""

    def __init__(self, original: Table, keywords: Mapping[str, Any]) -> None:
        self.settings = settings = plain_settings(keywords, original)
        self.scales = modelled_scales(settings, original)
        self.controls = controls_of(settings)
        self._bounds = working_bounds(settings["bounds"], original, self.scales, settings["r_compat"])
        self._priors = working_priors(settings["priors"], original, self.scales, settings["r_compat"])
        self._shifted = shifted_columns(original, self.scales, settings)
        working = self._working(original, np.arange(row_count(original)))
        size_notes = _size_notes(working, settings["empri"])
        self._collinear = _collinear_complete_columns(working)
        self.notes = [*size_notes, *scale_notes(self.scales), *self._priors.notes]
        if collinear := dict.fromkeys(self._collinear + _collinear_in_complete_rows(working)):
            self.notes.append(
                f"The other columns determine {listing(collinear)} exactly (they are collinear). "
                "Put the redundant ones in idvars, or set empri."
            )

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        if not any(has_gaps(table[name]) for name in self.scales):
            return [dict(table) for _ in range(m)]
        problem = self.problem(table, rows)
        working, patterns = problem.working, problem.patterns
        kept = ~working.missing.all(axis=0)
        gaps = {name: np.flatnonzero(np.isnan(table[name].values) & kept) for name in self.scales}
        gaps = {name: cells for name, cells in gaps.items() if cells.size}
        completed = []
        for _ in range(m):
            moments = em.fit_moments(patterns, em.row_weights(patterns, self.controls, rng), self.controls)
            self._refuse_singular(working, moments.covariance, gaps)
            drawn = em.draw(patterns, moments, problem.bounds, kept.size, self.controls.max_resample, rng)
            columns = {name: self._fill(name, table[name], cells, working, drawn, rng) for name, cells in gaps.items()}
            completed.append(table | columns)
        return completed

    def problem(self, table: Table, rows: Ints) -> Problem:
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
        patterns = em.sort_by_pattern(working.columns, working.missing, self._priors.of_row[rows], priors)
        return Problem(working, patterns, bounds)

    def _working(self, table: Table, rows: Ints) -> Working:
        # Lags come from the original: in a resample, a row's neighbour in time would often be its own copy.
        extras = [column[rows] for column in self._shifted] + time_columns(table, self.settings)
        return working_matrix(table, self.scales, extras)

    def _refuse_singular(self, working: Working, covariance: Floats, gaps: Mapping[str, Ints]) -> None:
        """Resampling may alias indicators and complete columns by chance, which does no harm to the draws."""
        if not np.isfinite(covariance).all():
            raise MamiError("EM broke down: the covariance matrix is singular. Set empri to about 1% of the rows.")
        aliased = working.owners(em.aliased_columns(covariance))
        fatal = [
            name for name in aliased if name in self._collinear or (name in gaps and self.scales[name].role != "noms")
        ]
        if fatal:
            raise MamiError(
                f"The covariance matrix is singular: {listing(fatal)} is collinear with other columns. "
                "Drop it or put it in idvars, or set empri to about 1% of the rows."
            )

    def _fill(
        self, name: str, column: Column, gaps: Ints, working: Working, drawn: Floats, rng: np.random.Generator
    ) -> Column:
        scale, block = self.scales[name], working.blocks[name]
        y = drawn[block.span, gaps] * working.sds[block.span, None] + working.centres[block.span, None]
        if scale.role == "noms":
            return filled(column, gaps, block.values[draw_nominal(y, rng) if len(y) else 0])
        if scale.role == "ords":
            values = draw_ordinal(y[0], np.fmin.reduce(column.values), np.fmax.reduce(column.values), rng)
        else:
            values = scale.back(y[0])
        if name in self._bounds:
            values = np.clip(values, *self._bounds[name].final)
        if column.kind == "logical":
            return filled(column, gaps, values > 0.5)
        return filled(column if scale.role == "ords" else Column(column.values), gaps, values)


def _size_notes(working: Working, empri: float) -> list[str]:
    blank = int(working.missing.all(axis=0).sum())
    k, n = len(working.columns), working.missing.shape[1] - blank
    size = f"{counted(n, 'row')} for {counted(k, 'column')}, indicators and time terms included"
    if 2 * k > n + empri:
        raise MamiError(f"There are too few rows: {size}. Put columns in idvars, or set empri to {2 * k - n} or more.")
    notes = [f"There are few rows: {size}. Consider fewer columns, or empri."] if 4 * k > n + empri else []
    if blank:
        notes.append(f"Nothing is observed in {counted(blank, 'row')}; the gaps there remain.")
    return notes


def _collinear_complete_columns(working: Working) -> list[str]:
    """Complete variables that others determine. Without a ridge they make every covariance singular."""
    k = max(block.span.stop for block in working.blocks.values())
    kept = ~working.missing.all(axis=0)
    complete = ~working.missing[:k, kept].any(axis=1, keepdims=True)
    return working.owners(_aliased(working.columns[:k, kept] * complete))


def _collinear_in_complete_rows(working: Working) -> list[str]:
    """Variables that others determine there, bar those of several levels, one of which may just be absent."""
    k = max(block.span.stop for block in working.blocks.values())
    complete = ~working.missing[:k].any(axis=0)
    if complete.sum() <= 2 * k:
        return []
    aliased = working.owners(_aliased(working.columns[:k, complete]))
    return [name for name in aliased if working.blocks[name].values.size <= 2]


def _aliased(columns: Floats) -> Flags:
    centred = columns - columns.mean(axis=1, keepdims=True)
    return em.aliased_columns(centred @ centred.T / columns.shape[1])
