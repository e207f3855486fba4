"""Information criteria, each as a charge on the number of parameters."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.methods.method import Ranking, Settings
from mami.methods.model import Model
from mami.methods.search.runner import Candidates, Scoring
from mami.numerics.likelihood import Variant


@dataclass(frozen=True, eq=False)
class Scored:
    """A model under a criterion, which is -2 times the log weight. `overdispersion` is QAIC's c, else 1."""

    model: Model
    scoring: Scoring
    extra_parameters: int
    overdispersion: float = 1.0

    def ranking(self, best: Candidates, weight: Floats) -> Ranking:
        return Ranking(
            self.model.design.layout.term_labels,
            best.members,
            best.loglik * self.overdispersion,
            best.rank + self.extra_parameters,
            -2 * best.log_weight,
            weight,
        )


def usual_model(design: Design, settings: Settings) -> Model:
    """The model that a criterion compares; R MAMI fits linear mixed models by REML."""
    return Model(design, Variant(reml=settings.r_compat))


def score(design: Design, settings: Settings) -> Scored:
    """AIC = -2l + 2K, BIC = -2l + K log n and AICc = -2l + 2Kn/(n - K - 1); QAIC and QAICc divide l by c."""
    model, criterion, overdispersion = usual_model(design, settings), settings.criterion, 1.0
    quasi = criterion.startswith("Q")
    if quasi:
        overdispersion = max(1.0, pearson_dispersion(model, model.full.rank, f"criterion={criterion!r}"))
        model = Model(design, dispersion=overdispersion)
    extra, n, outcomes = model.likelihood.extra_parameters + quasi, model.likelihood.size, design.layout.outcome_count
    rank = np.arange(len(model.term_of) + 1.0)
    charge = (rank + extra) * (np.log(n) / 2 if criterion == "BIC" else 1.0)
    if criterion.endswith("c"):
        # For several outcomes, Bedrick and Tsai (1994).
        room = n - 1 - (rank + extra if outcomes == 1 else rank / outcomes + outcomes)
        charge = np.divide(charge * n, room, out=np.full_like(charge, np.inf), where=room > 0)
    return Scored(
        model, Scoring(model.term_of, charge, np.zeros(len(design.layout.term_labels))), extra, overdispersion
    )


def pearson_dispersion(model: Model, parameters: int, purpose: str) -> float:
    """The full model's Pearson statistic over its residual degrees of freedom."""
    if model.design.n <= parameters:
        raise MamiError(
            f"{purpose} estimates the dispersion from the full model, which has {len(model.term_of)} coefficients "
            f"for {model.design.n} rows. Remove variables, for instance with screen=."
        )
    return model.pearson(model.full) / (model.design.n - parameters)
