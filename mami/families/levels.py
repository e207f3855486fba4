"""The proportional odds model's prediction: P(Y <= k) = expit(threshold k - x'b), and each level's probability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mami.arrays import Floats, Ints
from mami.families.links import LOGIT
from mami.families.measures import Comparison, Judged, Measure, ordering_c, slope
from mami.families.observations import Observations
from mami.families.prediction import Predicted, Prediction, Predictor, Rows, on_logit_scale


@dataclass(frozen=True, eq=False)
class OrdinalPredictor(Predictor):
    """Only the levels `present` in the fitted data have a probability. Each but the last has its upper threshold."""

    coefficients: Floats
    present: Ints
    levels: int

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        thresholds = self.present[:-1]
        cuts = self.coefficients[thresholds, None] - (rows.x @ self.coefficients + rows.offset)
        probabilities = np.zeros((self.levels, len(rows.x))) * cuts[0]
        probabilities[self.present] = _probabilities(cuts)
        links = np.full((self.levels - 1, len(rows.x)), np.nan)
        links[thresholds] = cuts
        if not errors:
            return on_logit_scale(probabilities, None, links)
        densities = LOGIT.slope(cuts)
        cumulative = -densities[:, :, None] * rows.x
        cumulative[np.arange(len(thresholds)), :, thresholds] = densities
        jacobian = np.zeros((self.levels, *rows.x.shape))
        jacobian[self.present] = np.diff(cumulative, axis=0, prepend=0.0, append=0.0)
        return on_logit_scale(probabilities, jacobian, links)


def _probabilities(cuts: Floats) -> Floats:
    """F(u) - F(l) as F(u) F(-l) (1 - e^(l - u)), which keeps its digits in both tails."""
    edges = np.pad(cuts, ((1, 1), (0, 0)), constant_values=((-np.inf, np.inf), (0, 0)))
    return expit(edges[1:]) * expit(-edges[:-1]) * -np.expm1(edges[:-1] - edges[1:])


def _predictor(observed: Observations, coefficients: Floats) -> Predictor:
    return OrdinalPredictor(coefficients, np.unique(observed.y).astype(np.int64), observed.specification.constants + 1)


def _measures(judged: Judged) -> list[Measure]:
    link = judged.links[0]
    return [ordering_c(judged, link + judged.observed.offset, judged.observed.y), slope(judged, link)]


def _compare(judged: Judged) -> list[Comparison]:
    mean_level = np.arange(len(judged.predicted)) @ judged.predicted
    words = "mean level, counted from 0"
    y = judged.observed.y
    return [Comparison(predicted=mean_level, observed=y, weights=judged.weights, is_share=False, words=words)]


ORDERED_LEVELS = Prediction(
    name="probability",
    words="probability of each level",
    scale=LOGIT,
    predictor=_predictor,
    by_level=True,
    of_mean_links=_probabilities,
    measures=_measures,
    compare=_compare,
)
