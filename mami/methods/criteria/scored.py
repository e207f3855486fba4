"""One data set under a criterion: the model to fit, and how its candidates are weighted."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.methods.criteria.criterion import Criterion, ModelSizes
from mami.methods.criteria.registry import criterion_named
from mami.methods.method import Ranking, Settings
from mami.methods.model import Model
from mami.methods.search.records import Candidates
from mami.methods.search.scoring import Scoring, unpenalised
from mami.numerics.likelihood import Variant


@dataclass(frozen=True, eq=False)
class Scored:
    """`extra_parameters` is what K counts beyond the coefficients, and `overdispersion` is QAIC's c."""

    model: Model
    scoring: Scoring
    extra_parameters: int
    overdispersion: float | None = None

    def ranking(self, best: Candidates, weight: Floats | None = None) -> Ranking:
        """Selection gives no `weight`."""
        if weight is None:
            weight = np.full(len(best), np.nan)
        return Ranking(
            units=self.model.design.layout.term_labels,
            members=best.members,
            loglik=best.loglik * (self.overdispersion or 1.0),
            parameters=best.rank + self.extra_parameters,
            criterion=-2 * best.log_weight,
            weight=weight,
        )


def usual_model(design: Design, settings: Settings) -> Model:
    """The model that a criterion compares; R MAMI fits linear mixed models by REML."""
    return Model(design, Variant(reml=settings.r_compat))


def score(design: Design, settings: Settings) -> Scored:
    """The design under the criterion of these settings. One without a penalty only fits."""
    criterion = criterion_named(settings.criterion)
    model = usual_model(design, settings)
    extra_parameters = model.likelihood.extra_parameters
    term_count = len(design.layout.term_labels)
    if criterion.penalty is None:
        return Scored(model, unpenalised(model.term_of, term_count), extra_parameters)
    overdispersion = None
    if criterion.quasi:
        overdispersion = max(1.0, pearson_dispersion(model, model.full.rank, criterion))
        model = Model(design, dispersion=overdispersion)
        extra_parameters += 1
    scoring = Scoring(
        unit_of=model.term_of,
        penalty=penalty_by_rank(criterion, model, extra_parameters),
        log_prior=np.zeros(term_count),
    )
    return Scored(model=model, scoring=scoring, extra_parameters=extra_parameters, overdispersion=overdispersion)


def penalty_by_rank(criterion: Criterion, model: Model, extra_parameters: int) -> Floats:
    """On the scale of the log-likelihood, which is half the criterion's."""
    assert criterion.penalty is not None
    coefficients = np.arange(len(model.term_of) + 1.0)
    sizes = ModelSizes(
        coefficients=coefficients,
        parameters=coefficients + extra_parameters,
        n=model.likelihood.size,
        outcomes=model.design.layout.outcome_count,
    )
    return criterion.penalty(sizes) / 2


def pearson_dispersion(model: Model, parameters: int, criterion: Criterion) -> float:
    """The full model's Pearson statistic over its residual degrees of freedom."""
    rows = model.design.n
    if rows <= parameters:
        raise MamiError(
            f"criterion={criterion.name!r} estimates the dispersion from the full model, which has "
            f"{len(model.term_of)} coefficients for {rows} rows. Leave out terms."
        )
    return model.pearson(model.full) / (rows - parameters)
