"""From a drawn outcome back to its column, which the formula may have transformed."""

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.coding import Coding
from mami.design.expression import Name, deparse, names_in
from mami.design.outcome import outcome_values
from mami.design.transform import Evaluator
from mami.errors import MamiError
from mami.impute.amelia.scales import Scale
from mami.impute.columns import observed
from mami.impute.informed.curves import scales_in
from mami.impute.smcfcs.methods import least_whole_number
from mami.inputs.table import Column, Table, take_rows

_ROUNDING = 1e-8


class OutcomeColumn:
    """Where the outcome is a straight line in its column, or in the column's logarithm or root, it is solved for.

    Otherwise, as for categories and for I(y > 5), the value comes from an observed row with the nearest outcome.
    """

    def __init__(self, name: str, coding: Coding, table: Table, start: Table) -> None:
        """`table` has the missing values, and `start` is any completion of it."""
        self.name = name
        self._coding = coding
        self._start = {other: start[other] for other in names_in(*coding.model.outcomes)}
        self._column = table[name]
        self.rows: Ints = np.flatnonzero(np.isnan(self._column.values))
        self._is_plain = coding.model.outcomes[0] == Name(name) and not coding.outcome_levels
        self._scale = Scale()
        self._line = None
        if self._is_plain:
            return
        if coding.model.family_record.outcome.kind in ("continuous", "count") and not self._column.levels:
            self._scale = scales_in(coding.model, self._start, any_use=True).get(name, Scale())
            self._line = self._straight_line()
        if self._line is None:
            self._find_donors()

    def _outcomes(self, table: Table) -> Floats:
        coding = self._coding
        return outcome_values(coding.model, coding.outcome_levels, Evaluator(table, dict(coding.learned)))[0]

    def _straight_line(self) -> tuple[Floats, Floats] | None:
        """Each missing row's intercept and slope, if five observed values lie on them."""
        probes = np.quantile(observed(self._column), [0, 1, 0.25, 0.5, 0.75])
        missing = take_rows(self._start, self.rows)
        outcomes = np.array(
            [self._outcomes(missing | {self.name: Column(np.full(len(self.rows), at))}) for at in probes]
        )
        scaled = self._scale.forward(probes)
        slope = (outcomes[1] - outcomes[0]) / (scaled[1] - scaled[0])
        intercept = outcomes[0] - slope * scaled[0]
        errors = np.abs(intercept + slope * scaled[:, None] - outcomes)
        if (errors <= _ROUNDING * np.ptp(outcomes, axis=0)).all() and slope.all():
            return intercept, slope
        return None

    def _find_donors(self) -> None:
        if len(self._start) > 1:
            raise MamiError(
                f"smcfcs cannot recover {self.name!r} from the outcome {deparse(self._coding.model.outcomes[0])}. "
                "Add the outcome to the data as a column, and model that."
            )
        seen = ~np.isnan(self._column.values)
        outcomes = self._outcomes(take_rows(self._start, seen))
        order = np.argsort(outcomes, kind="stable")
        self._donor_outcomes = outcomes[order]
        self._donors = self._column.values[seen][order]

    def values(self, drawn: Floats, rng: np.random.Generator) -> Floats:
        values = self._unrounded(drawn, rng)
        if self._column.kind != "integer":
            return values
        return np.maximum(np.round(values), least_whole_number(self._scale))

    def _unrounded(self, drawn: Floats, rng: np.random.Generator) -> Floats:
        if self._is_plain:
            return drawn
        if self._line is not None:
            intercept, slope = self._line
            return self._scale.back((drawn - intercept) / slope)
        outcomes = self._donor_outcomes
        nearest = outcomes[np.searchsorted((outcomes[1:] + outcomes[:-1]) / 2, drawn)]
        return self._donors[
            rng.integers(np.searchsorted(outcomes, nearest), np.searchsorted(outcomes, nearest, "right"))
        ]
