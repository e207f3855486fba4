"""One data set under a criterion: the model to fit, and how its candidates are weighted."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.methods.criteria.criterion import Criterion, ModelSizes
from mami.methods.criteria.priors import ModelPrior
from mami.methods.criteria.registry import criterion_named
from mami.methods.function_model import FunctionModel
from mami.methods.method import Ranking, Settings
from mami.methods.model import Model
from mami.methods.search.records import Candidates
from mami.methods.search.scoring import Scoring
from mami.numerics.likelihood import Variant
from mami.numerics.newton import FULL

_LEAST_DESIGN_EFFECT = 1e-8  # less is rounding


@dataclass(frozen=True, eq=False)
class ScoredModel:
    """One data set's model, with the weights that a criterion gives its candidates.

    `extra_parameters` is what K counts beyond the coefficients. `overdispersion` is QAIC's c; that and the
    `design_effect` of robust errors are None where they do not apply.
    """

    model: Model
    scoring: Scoring
    extra_parameters: int
    overdispersion: float | None = None
    design_effect: float | None = None

    def ranking(self, best: Candidates, weight: Floats | None = None) -> Ranking:
        """The table of the best candidates. Selection gives no `weight`."""
        if weight is None:
            weight = np.full(len(best), np.nan)
        log_prior = self.scoring.log_priors(best.members)
        has_prior = self.scoring.size_prior is not None or self.scoring.log_prior.any()
        return Ranking(
            units=self.model.design.layout.term_labels,
            members=best.members,
            loglik=best.loglik * (self.overdispersion or 1.0),
            parameters=best.rank + self.extra_parameters,
            criterion=-2 * (best.log_weight - log_prior),
            weight=weight,
            log_prior=log_prior if has_prior else None,
        )


def usual_model(design: Design, settings: Settings) -> Model:
    """The model that a criterion compares; R MAMI fits linear mixed models by REML."""
    if "function" in settings.options:
        return FunctionModel(design, settings.options["function"])
    return Model(design, Variant(reml=settings.r_compat))


def score(design: Design, settings: Settings, prior: ModelPrior | None = None) -> ScoredModel:
    """The design under the criterion of these settings. One without a penalty only fits."""
    criterion = criterion_named(settings.criterion)
    model = usual_model(design, settings)
    extra_parameters = model.likelihood.extra_parameters
    overdispersion = None
    if criterion.quasi or (model.family.quasi and not design.layout.model.robust):
        overdispersion = max(1.0, pearson_dispersion(model, model.full.rank))
        model = Model(design, dispersion=overdispersion)
        extra_parameters += 1
    design_effect = design_effect_of(model, settings)
    prior = prior or ModelPrior(np.zeros(len(design.layout.term_labels)))
    scoring = Scoring(
        unit_of=model.term_of,
        penalty=penalty_by_rank(criterion, model, extra_parameters),
        log_prior=prior.log_odds,
        design_effect=design_effect or 1.0,
        size_prior=prior.by_size,
    )
    if criterion.scoring is not None:
        scoring = criterion.scoring(model, scoring, settings.options)
    return ScoredModel(
        model=model,
        scoring=scoring,
        extra_parameters=extra_parameters,
        overdispersion=overdispersion,
        design_effect=design_effect,
    )


def design_effect_of(model: Model, settings: Settings) -> float | None:
    """Rao and Scott's first-order correction, for a model with robust errors; otherwise None.

    It is the mean diagonal of V0^-1 V over the full model's slopes, where V is their sandwich covariance and V0 the
    model-based one.
    """
    if not model.design.layout.model.robust:
        return None
    if settings.design_effect is not None:
        return settings.design_effect
    full = model.full
    assert full.covariance is not None
    # A slope that separation drives away has no variance to compare.
    slopes = full.kept & (model.term_of >= 0) & ~full.diverging
    if not slopes.any():
        return 1.0
    model_based = model.model_based_covariance(full.wanted)
    if model.likelihood.quadratic:
        mean_squared_residual = -2 * model.fits.value[FULL] / model.design.n
        model_based *= mean_squared_residual
    block = np.ix_(slopes, slopes)
    design_effect = math.nan
    if model.has_residual_df(full):
        with contextlib.suppress(np.linalg.LinAlgError):
            design_effect = float(np.diag(np.linalg.solve(model_based[block], full.covariance[block])).mean())
    if not _LEAST_DESIGN_EFFECT < design_effect < math.inf:
        raise MamiError(
            "With robust errors the criterion needs the full model's design effect, which these data do not give: "
            f"its {full.rank} coefficients fit the rows, or each cluster, exactly. Leave out terms."
        )
    return design_effect


def penalty_by_rank(criterion: Criterion, model: Model, extra_parameters: int) -> Floats:
    """The penalty by the number of coefficients, on the scale of the log-likelihood, which is half the criterion's."""
    coefficients = np.arange(model.most_parameters + 1.0)
    if criterion.penalty is None:
        return np.zeros_like(coefficients)
    sizes = ModelSizes(
        coefficients=coefficients,
        parameters=coefficients + extra_parameters,
        n=model.likelihood.size,
        outcomes=model.design.layout.model.outcome_count,
    )
    return criterion.penalty(sizes) / 2


def pearson_dispersion(model: Model, parameters: int) -> float:
    """The full model's Pearson statistic over its residual degrees of freedom."""
    rows = model.design.n
    if rows <= parameters:
        raise MamiError(
            f"The dispersion is estimated from the full model, which has {len(model.term_of)} coefficients "
            f"for {rows} rows. Leave out terms."
        )
    return model.pearson(model.full) / (rows - parameters)
