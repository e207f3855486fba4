"""The optimism of one bootstrap replicate (Harrell, Lee and Mark 1996)."""

from dataclasses import dataclass

import numpy as np

from mami.answers.validation.measures import performance
from mami.answers.validation.predictor import JudgedData, predictor_of, samples_of
from mami.arrays import Floats
from mami.bootstrap.replicate import Field, Reanalysis, mean_estimate


@dataclass(frozen=True, eq=False)
class Optimism:
    """A statistic: the performance of a replicate's model in its own imputations, less that in the `original` ones."""

    original: list[JudgedData]
    field: Field
    time: float | None

    def __call__(self, reanalysis: Reanalysis) -> Floats:
        parts = reanalysis.parts(self.field)
        pooled = mean_estimate(parts, reanalysis.lost)
        assert pooled is not None
        # What a resample cannot estimate, its model predicts without: that is a part of its overfitting.
        pooled = np.where(np.isnan(pooled), np.mean([part.estimate for part in parts], axis=0), pooled)
        predictor = predictor_of(pooled, parts, reanalysis.designs, reanalysis.tables, self.time)
        own = samples_of(reanalysis.designs, reanalysis.tables, self.time)
        return performance(predictor, own) - performance(predictor, self.original)
