"""A scikit-learn estimator as an imputer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, import_extra
from mami.impute.amelia.scales import draw_nominal
from mami.impute.columns import filled, indicators, is_incomplete, observed, refuse_infinite
from mami.impute.function import foreign_failure
from mami.impute.interface import Completion, Imputer, copies
from mami.impute.roles import choose_roles
from mami.inputs.table import Column, Table

_ROUNDING = 1e-6  # relative to a column's size
_TRIALS = 3  # two draws from a few values can agree by chance


@dataclass(frozen=True)
class _Encoded:
    """A table as numbers: a category has an indicator for each of its `levels` but the first."""

    matrix: Floats  # (rows, columns)
    spans: dict[str, slice]
    levels: dict[str, Floats]


class SklearnImputer(Imputer):
    """Each imputation is a clone with its own seed. Categories are drawn from imputed indicators, as in Amelia."""

    def __init__(self, original: Table, estimator: Any) -> None:
        roles = choose_roles(original)
        self._notes = roles.notes
        self._estimator = estimator
        self._names = [name for name in original if name not in roles.idvars]
        self._categories = {*roles.noms, *roles.ords}
        refuse_infinite(original, self._names)
        if any(is_incomplete(original[name]) for name in self._names):
            self._refuse_without_draws(self._encode(original).matrix)

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        incomplete = [name for name in self._names if is_incomplete(table[name])]
        tables = copies(table, m)
        if not incomplete:
            return Completion(tables, self._notes)
        encoded = self._encode(table)
        for completed in tables:
            answer = self._transform(encoded.matrix, rng)
            for name in incomplete:
                missing = np.isnan(table[name].values)
                drawn = answer[missing, encoded.spans[name]].T
                if name in encoded.levels:
                    completed[name] = filled(table[name], missing, encoded.levels[name][draw_nominal(drawn, rng)])
                else:
                    completed[name] = filled(Column(table[name].values), missing, drawn[0])
        return Completion(tables, self._notes)

    def _encode(self, table: Table) -> _Encoded:
        columns: list[Floats] = []
        spans = {}
        levels = {}
        for name in self._names:
            values = table[name].values
            first = len(columns)
            if np.isnan(values).all():
                raise MamiError(f"{name!r} has no observed value.")
            if name in self._categories:
                levels[name] = np.unique(observed(table[name]))
                columns += indicators(values, levels[name][1:])
            else:
                columns.append(values)
            spans[name] = slice(first, len(columns))
        return _Encoded(matrix=np.array(columns).T, spans=spans, levels=levels)

    def _transform(self, matrix: Floats, rng: np.random.Generator) -> Floats:
        clone = import_extra("sklearn.base", "sklearn", "A scikit-learn imputer").clone
        try:
            estimator = clone(self._estimator)
            seeded = [key for key in estimator.get_params() if key.rpartition("__")[2] == "random_state"]
            estimator.set_params(**{key: int(rng.integers(2**32)) for key in seeded})
            answer = np.asarray(estimator.fit_transform(matrix.copy()), dtype=np.float64)
        except Exception as error:
            raise foreign_failure(error) from error
        if answer.shape != matrix.shape or not np.isfinite(answer).all():
            raise MamiError("The imputer must return the columns that it is given, with every missing value filled.")
        changed = np.abs(answer - matrix) > _ROUNDING * np.nanmax(np.abs(matrix), axis=0)
        if changed.any():
            raise MamiError("The imputer changed observed values. If it scales the data, it must scale them back.")
        return answer

    def _refuse_without_draws(self, matrix: Floats) -> None:
        rng = np.random.default_rng(0)
        first = self._transform(matrix, rng)
        for _ in range(_TRIALS):
            if (np.abs(self._transform(matrix, rng) - first) > _ROUNDING * first.std(axis=0)).any():
                return
        raise MamiError(
            f"imputer: this {type(self._estimator).__name__} draws nothing, so all imputations would be equal and the "
            "confidence intervals too narrow. Use IterativeImputer(sample_posterior=True), 'mice' or 'amelia'."
        )
