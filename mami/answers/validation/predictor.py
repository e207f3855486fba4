"""A prediction model as it would be published, and the data that it is judged on."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mami.answers.hazard import analysed_rows, baseline_of, risk_of, strata_of
from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.inputs.table import Table
from mami.methods.method import Coefficients


@dataclass(frozen=True, eq=False)
class JudgedData:
    """One completed data set. Where a risk is wanted, `stratum` has each row's position in `stratum_names`."""

    design: Design
    stratum_names: tuple[str, ...] = ()
    stratum: Ints | None = None


def samples_of(designs: Sequence[Design], tables: Sequence[Table], time: float | None) -> list[JudgedData]:
    if time is None:
        return [JudgedData(design=design) for design in designs]
    samples = []
    for design, table in zip(designs, tables, strict=True):
        model = design.layout.model
        names, stratum = np.unique(strata_of(model, table)[analysed_rows(model, table)], return_inverse=True)
        samples.append(JudgedData(design=design, stratum_names=tuple(names.tolist()), stratum=stratum))
    return samples


@dataclass(frozen=True, eq=False)
class Predictor:
    """Pooled coefficients; for the risk by `time`, also each stratum's log cumulative hazard where x'b is 0."""

    coefficients: Floats
    time: float | None = None
    log_hazards: dict[str, float] = field(default_factory=dict)

    def link(self, design: Design) -> Floats:
        """(outcomes, rows), without the offset."""
        return self.coefficients.reshape(design.layout.outcome_count, -1) @ design.x

    def risk(self, sample: JudgedData) -> Floats:
        """NaN in a stratum that the fitted data lack."""
        baseline = np.array([self.log_hazards.get(name, np.nan) for name in sample.stratum_names])
        return risk_of(self.link(sample.design)[0] + sample.design.offset + baseline[sample.stratum])


def predictor_of(
    pooled: Floats,
    parts: Sequence[Coefficients],
    designs: Sequence[Design],
    tables: Sequence[Table],
    time: float | None,
) -> Predictor:
    """As in `predict()`, the log hazard is the mean over the imputations, each at its own coefficients."""
    if time is None:
        return Predictor(coefficients=pooled)
    by_stratum: dict[str, list[float]] = {}
    for part, design, table in zip(parts, designs, tables, strict=False):  # a method may analyse only the first
        baseline = baseline_of(design, table, part.estimate)
        names = np.array(list(baseline.strata))
        origin = np.zeros((len(names), len(pooled)))
        at_origin = baseline.log_hazards(origin, np.zeros(len(names)), names, time).value
        for name, value in zip(names.tolist(), at_origin, strict=True):
            by_stratum.setdefault(name, []).append(value)
    log_hazards = {name: _mean_of_finite(values) for name, values in by_stratum.items()}
    return Predictor(coefficients=pooled, time=time, log_hazards=log_hazards)


def _mean_of_finite(values: list[float]) -> float:
    """An imputation may have no event by the time in a stratum where the others have one."""
    finite = [value for value in values if np.isfinite(value)]
    if not finite:
        return -np.inf
    return float(np.mean(finite))
