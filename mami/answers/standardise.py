"""Standardisation: a column is set to one value for everyone, and their predictions are averaged.

With shares s of the population and the inverse link h, the mean is sum s h(value), and its Jacobian sum s h' J. The
people count as fixed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mami.answers.predictor import CodedRows, FittedModel, Strata
from mami.arrays import Flags, Floats
from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.design.sample import Sample
from mami.families.prediction import NO_TIMES, Predicted, Prediction
from mami.inference.partly_estimable import column_space, is_outside
from mami.inputs.table import Column, Table, row_count


def with_value(table: Table, name: str, value: Column) -> Table:
    """`value` has one row."""
    return table | {name: Column(np.repeat(value.values, row_count(table)), value.kind, value.levels)}


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The `column` takes each of `values` in turn, which are columns of one row."""

    coding: Coding
    column: str
    values: tuple[Column, ...]
    times: Floats = field(default_factory=NO_TIMES.copy)

    def strata(self, sample: Sample) -> list[Strata]:
        """Those of the people under each value, for `check_follow_up`."""
        return [Strata.of(self.coding.model, with_value(sample.people, self.column, value)) for value in self.values]

    def means(
        self,
        prediction: Prediction,
        model: FittedModel,
        design: Design,
        sample: Sample,
        subgroups: Sequence[Flags] | None = None,
        errors: bool = True,
    ) -> tuple[Predicted, Flags]:
        """One data set's means on the outcome's scale, whose axes begin with (subgroups, responses, values).

        Without `subgroups` of the people, all are one; an empty one gives NaN. The flags, (subgroups, values), mark
        the means with a row that the design cannot reach.
        """
        if subgroups is None:
            subgroups = [np.ones(len(sample.weights), dtype=bool)]
        space = column_space(design)
        by_value = []
        extrapolated = []
        for value in self.values:
            rows = model.rows(CodedRows.of(self.coding, prediction, with_value(sample.people, self.column, value)))
            averages = []
            for members in subgroups:
                own = np.flatnonzero(members) if members.any() else np.zeros(1, dtype=np.int64)
                shares = sample.weights[own] / (sample.weights[members].sum() or np.nan)
                averages.append(model.predictor.average(rows.take(own), shares, self.times, errors, prediction.scale))
            by_value.append(_stacked(averages, axis=0))
            outside = is_outside(space, rows.x, beside_baseline=True)
            extrapolated.append([outside[members].any() for members in subgroups])
        return _stacked(by_value, axis=2), np.transpose(extrapolated)


def _stacked(each: Sequence[Predicted], axis: int) -> Predicted:
    parts = zip(*((one.value, one.jacobian, one.noise) for one in each), strict=True)
    return Predicted(*(np.stack(part, axis) for part in parts if part[0] is not None))
