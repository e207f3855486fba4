"""The completed data of all chains, and the candidates for one column."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.coding import Coding
from mami.design.expression import names_in
from mami.design.matrix import Design
from mami.impute.smcfcs.predictors import CovariatePredictors
from mami.impute.smcfcs.targets import CovariateTarget
from mami.inputs.table import Column, Table


@dataclass(frozen=True, eq=False, kw_only=True)
class CandidateValues:
    """Values that a target's units might take, and what they would do to the design.

    Attributes
    ----------
    values : (chains, candidates, units)
    columns
        The rows of `State.x` that are made from the target.
    remade, changes : (chains, columns, candidates, rows)
        Those in the target's rows, and their differences from the current ones. NaN where a term is undefined.
    """

    target: CovariateTarget
    values: Floats
    columns: Ints
    remade: Floats
    changes: Floats

    def link_changes(self, coef: Floats) -> Floats:
        """From coefficients for `State.x`, (chains, links, columns), to (chains, links, candidates, rows)."""
        chains, width, count, rows = self.changes.shape
        changes = coef[:, :, self.columns] @ self.changes.reshape(chains, width, count * rows)
        return changes.reshape(chains, -1, count, rows)


def chosen_of(values: Floats, chosen: Ints) -> Floats:
    """From (chains, columns, candidates, cells) to (chains, columns, cells), by the `chosen`, (chains, cells)."""
    chains, width, count, cells = values.shape
    firsts = np.arange(chains * width).reshape(chains, width, 1) * (count * cells)
    return values.take(firsts + (chosen * cells + np.arange(cells))[:, None])


class State:
    """Every chain's data. All start as the completed table `start`, whose `design` has every row.

    Attributes
    ----------
    x : (chains, columns, rows)
        The design, with the offset as one more column.
    predictors : (chains, columns, rows)
        Those of the covariate models.
    """

    def __init__(
        self, coding: Coding, start: Table, design: Design, predictors: CovariatePredictors, matrix: Floats, chains: int
    ) -> None:
        self._coding = coding
        self._start = start
        self._predictors = predictors
        self.x = np.repeat(np.vstack([design.x, design.offset])[None], chains, axis=0)
        self.predictors = np.repeat(matrix[None], chains, axis=0)
        self._imputed: dict[str, Floats] = {}
        self._uses: dict[str, tuple[list[int], bool, Ints, set[str]]] = {}

    def column(self, name: str) -> Floats:
        """(chains, rows)."""
        if name in self._imputed:
            return self._imputed[name]
        return np.broadcast_to(self._start[name].values, (len(self.x), self.x.shape[2]))

    def current(self, target: CovariateTarget) -> Floats:
        """The values of the target's units, (chains, units)."""
        return self.column(target.name).take(target.unit_rows[target.units], axis=1)

    def candidates(self, target: CovariateTarget, values: Floats) -> CandidateValues:
        """Remake every term that uses the target, for `values` of (chains, candidates, units)."""
        terms, in_offset, columns, inputs = self._uses_of(target.name)
        shape = (*values.shape[:2], len(target.rows))
        table = {}
        for name in inputs:
            own = np.empty(shape)
            if name == target.name:
                own[:] = target.by_row(values)
            else:
                own[:] = self.column(name).take(target.rows, axis=1)[:, None]
            table[name] = Column(own.ravel(), self._start[name].kind, self._start[name].levels)
        blocks = self._coding.columns_of_terms(table, terms, lenient=True)
        if in_offset:
            blocks.append(self._coding.offset(table, lenient=True)[None])
        remade = np.concatenate([np.zeros((0, own.size)), *blocks]).reshape(len(columns), *shape)
        remade = np.ascontiguousarray(remade.swapaxes(0, 1))
        changes = remade - self.x[:, columns[:, None], target.rows][:, :, None]
        return CandidateValues(target=target, values=values, columns=columns, remade=remade, changes=changes)

    def keep(self, candidates: CandidateValues, chosen: Ints) -> None:
        """Write one candidate for each unit, (chains, units), into the data."""
        target = candidates.target
        rows = target.rows
        values = target.by_row(chosen_of(candidates.values[:, None], chosen)[:, 0])
        self.put(target.name, rows, values)
        self.x[:, candidates.columns[:, None], rows] = chosen_of(candidates.remade, target.by_row(chosen))
        self._predictors.write(self.predictors, target.name, rows, values, self.x.take(rows, axis=2))

    def put(self, name: str, rows: Ints, values: Floats) -> None:
        """Write to the column alone, and not to what is made from it."""
        if name not in self._imputed:
            self._imputed[name] = self.column(name).copy()
        self._imputed[name][:, rows] = values

    def _uses_of(self, name: str) -> tuple[list[int], bool, Ints, set[str]]:
        """The terms that read the column, whether the offset does, their rows of `x`, and all that they read."""
        if name not in self._uses:
            model = self._coding.model
            terms = self._coding.terms_using(name)
            inputs = {name, *(column for term in terms for column in model.terms[term].columns)}
            columns = [column for column, term in enumerate(self._coding.layout.term_of) if term in terms]
            in_offset = name in names_in(*model.offsets)
            if in_offset:
                inputs.update(names_in(*model.offsets))
                columns.append(self.x.shape[1] - 1)
            self._uses[name] = (terms, in_offset, np.array(columns, dtype=np.int64), inputs)
        return self._uses[name]
