"""mice with its settings checked, ready to impute the data or any resample of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, listing
from mami.impute.frames import filled, has_gaps
from mami.impute.mice import classes
from mami.impute.mice.design import Design, Selection, Target, build_design, select_predictors
from mami.impute.mice.kernels import draw_regression, gather, match
from mami.impute.mice.settings import plan_mice
from mami.inputs.table import Column, Table

_MOST_COEFFICIENTS = 2_000


@dataclass(frozen=True)
class MiceRun:
    completed: list[Table]
    notes: list[str]


class MiceImputer:
    """The original data decide which columns take part, so every resample has the same model."""

    def __init__(self, original: Table, keywords: Mapping[str, Any]) -> None:
        self.plan = plan_mice(keywords, original)
        self.settings = self.plan.settings(list(original))

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        return self.run(table, m, rng).completed

    def run(self, table: Table, m: int, rng: np.random.Generator) -> MiceRun:
        """The completed tables, with what their user should know."""
        if not any(has_gaps(table[name]) for name in self.plan.methods):
            return MiceRun([dict(table) for _ in range(m)], [*self.plan.notes, *_gap_notes(table)])
        sampler = _Sampler(build_design(table, self.plan), self.plan.donors, rng)
        targets = sampler.design.targets
        visits = [name for name in self.plan.visits if name in targets] * self.plan.maxit
        # The regression draws of `norm` are real even if the column is whole.
        bases = {
            name: Column(table[name].values) if targets[name].method == "norm" else table[name] for name in targets
        }
        completed = [
            table
            | {name: filled(bases[name], targets[name].gaps, values) for name, values in sampler.chain(visits).items()}
            for _ in range(m)
        ]
        return MiceRun(completed, [*self.plan.notes, *sampler.notes(), *_gap_notes(completed[0])])


def _gap_notes(table: Table) -> list[str]:
    counts = [f"{name!r} ({np.isnan(column.values).sum():,})" for name, column in table.items() if has_gaps(column)]
    note = f"Gaps remain in {', '.join(counts)}: those columns are not imputed, or need a predictor that is not."
    return [note] if counts else []


class _Sampler:
    """Runs the chains on one table."""

    def __init__(self, design: Design, donors: int, rng: np.random.Generator) -> None:
        self.design, self._donors, self._rng = design, donors, rng
        self._current = design.start.copy()
        self._dropped: dict[str, set[int]] = {}
        self._not_ordinal: set[str] = set()
        self._starts: dict[tuple[str, str, bytes], Floats] = {}  # the last fit of each model, where Newton starts

    def chain(self, visits: list[str]) -> dict[str, Floats]:
        """The values in each target's gaps after the last visit."""
        drawn = {}
        for name, target in self.design.targets.items():
            drawn[name] = self._rng.choice(target.values, target.gaps.size)
            target.encoding.write(self._current, target.gaps, drawn[name])
        for name in visits:
            target = self.design.targets[name]
            selection = select_predictors(self._current, self.design.floors, target)
            if selection.columns.size < target.columns.size - 1:
                dropped = set(target.columns[:-1].tolist()) - set(selection.columns.tolist())
                self._dropped.setdefault(name, set()).update(dropped)
            numeric = target.method in ("pmm", "norm")
            drawn[name] = self._draw_number(target, selection) if numeric else self._draw_class(name, target, selection)
            target.encoding.write(self._current, target.gaps, drawn[name])
        return drawn

    def notes(self) -> list[str]:
        notes = []
        if self._dropped:
            pairs = [
                f"{listing(dict.fromkeys(self.design.owners[j] for j in sorted(columns)))} for {name!r}"
                for name, columns in self._dropped.items()
            ]
            notes.append(
                "Some predictors, or levels of them, were left out where they were constant, collinear or all but "
                f"equal to the column being imputed: {'; '.join(pairs)}."
            )
        if self._not_ordinal:
            notes.append(f"'polr' did not converge for {listing(sorted(self._not_ordinal))}; 'polyreg' stood in.")
        return notes

    def _draw_number(self, target: Target, selection: Selection) -> Floats:
        rng, n, count = self._rng, target.fitted.size, target.gaps.size
        chi_square, normals = (
            rng.chisquare(max(n - selection.columns.size, 1)),
            rng.standard_normal(selection.columns.size),
        )
        predicted, drawn = np.empty(n + count), np.empty(count)
        sigma = draw_regression(
            *(self._current, selection.columns, selection.moments, selection.kept),
            *(chi_square, normals, target.fitted, target.gaps, predicted),
        )
        if target.method == "norm":
            return target.encoding.centre + target.encoding.sd * (predicted[n:] + sigma * rng.standard_normal(count))
        order = np.argsort(predicted, kind="stable")  # the default orders ties by processor and NumPy version
        match(predicted, order, target.values, self._donors, rng.random((2, count)), drawn)
        return drawn

    def _draw_class(self, name: str, target: Target, selection: Selection) -> Floats:
        levels = target.levels
        if levels.size == 1:
            return np.repeat(levels, target.gaps.size)
        if target.method == "polyreg" and (size := (levels.size - 1) * selection.columns.size) > _MOST_COEFFICIENTS:
            raise MamiError(f"'polyreg' for {name!r} needs {size:,} coefficients. Use fewer predictors, or 'pmm'.")
        design, columns = self._current, selection.columns
        pseudo = classes.pseudo_rows(design, columns, target.known, levels.size) if target.gaps.size > 1 else None
        cases = classes.observed_cases(design, columns, target.fitted, target.classes, pseudo)
        shares = self._class_shares(name, target.method, columns, cases, gather(design, columns, target.gaps, 0))
        return levels[np.count_nonzero(np.cumsum(shares[:-1], axis=0) <= self._rng.random(target.gaps.size), axis=0)]

    def _class_shares(self, name: str, method: str, columns: Ints, cases: classes.Cases, x: Floats) -> Floats:
        key = name, method, columns.tobytes()
        fit = (classes.fit_ordinal if method == "polr" else classes.fit_multinomial)(cases, self._starts.get(key))
        if method == "polr" and not fit.converged:
            self._not_ordinal.add(name)
            return self._class_shares(name, "polyreg", columns, cases, x)
        if fit.converged and x.shape[1] > 1:  # without pseudo-rows the fit may be on its way to infinity
            self._starts[key] = fit.coefficients
        coefficients = fit.coefficients
        if method == "logreg":  # as in R, the models for more classes keep their estimates
            coefficients = coefficients + np.linalg.solve(fit.root.T, self._rng.standard_normal(coefficients.size))
        return (classes.ordinal_shares if method == "polr" else classes.multinomial_shares)(x, coefficients)
