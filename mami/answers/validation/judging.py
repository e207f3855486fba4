"""A prediction model as it would be published, held against completed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mami.answers.prediction import pooled_estimates
from mami.answers.predictor import CodedRows, FittedModel, Strata
from mami.arrays import Flags, Floats
from mami.design.expression import Name
from mami.design.matrix import Design, Layout
from mami.design.sample import Sample
from mami.design.terms import FullModel, Term
from mami.families.measures import Judged, Measure
from mami.families.prediction import LINEAR, NO_TIMES, Prediction
from mami.families.registry import prediction_named
from mami.inference.pooling import mean_of_known
from mami.methods.method import Coefficients
from mami.methods.model import Model
from mami.numerics.iteration import CONVERGED

_LINK = "linear predictor"


@dataclass(frozen=True, eq=False)
class DataSet:
    """One completed data set, and its rows as they are predicted: by a time, from each person's first row.

    `counted` flags the rows that stand for people: by a time, each person's last, which has the outcome.
    """

    design: Design
    rows: CodedRows
    counted: Flags

    @classmethod
    def of(cls, design: Design, sample: Sample, prediction: Prediction) -> "DataSet":
        if not prediction.by_time:
            return cls(design, CodedRows(design.x.T, design.offset), np.ones(design.n, dtype=bool))
        strata = Strata.of(design.layout.model, sample.counted)
        first = np.searchsorted(sample.rows, sample.first_rows)[sample.person]
        rows = CodedRows(design.x.T[first], design.offset[first], replace(strata, positions=strata.positions[first]))
        return cls(design, rows, ~np.isin(np.arange(design.n), sample.previous))


@dataclass(frozen=True, eq=False)
class PublishedModel:
    """What predicts as `predict()` does: the `linear` predictor at the pooled coefficients, and the `models`."""

    prediction: Prediction
    linear: FittedModel
    models: list[FittedModel]
    time: float | None

    @classmethod
    def of(
        cls,
        prediction: Prediction,
        time: float | None,
        pooled: Floats,
        parts: Sequence[Coefficients],
        designs: Sequence[Design],
        samples: Sequence[Sample],
    ) -> "PublishedModel":
        """A baseline hazard and the levels that occur are each imputation's own; all else follows from `pooled`."""
        linear = prediction_named(designs[0].layout.family, LINEAR.name)
        own = parts if prediction.by_time or prediction.by_level else [Coefficients(pooled)]
        models = [FittedModel.of(prediction, *each) for each in zip(designs, samples, own, strict=False)]
        return cls(prediction, FittedModel.of(linear, designs[0], samples[0], Coefficients(pooled)), models, time)

    def judged(self, data: DataSet, errors: bool = False) -> Judged:
        design = data.design
        rows = self.linear.rows(CodedRows(design.x.T, np.zeros(design.n)))
        return Judged(
            observed=design,
            links=self.linear.predictor.predict(rows, NO_TIMES, errors=False).value,
            predicted=self._predicted(data.rows),
            weights=design.layout.family.row_weights(design),
            recalibrate=partial(_recalibrate, design, errors),
            time=self.time,
            errors=errors,
        )

    @property
    def _times(self) -> Floats:
        return NO_TIMES if self.time is None else np.array([self.time])

    def _predicted(self, rows: CodedRows) -> Floats:
        if rows.strata is None or not self.models[0].predictor.is_additive():
            return pooled_estimates(self.prediction, self.models, rows, self._times)
        # Pooling the baselines once spares predicting each data set from each imputation's model.
        baselines = np.array([self._baselines.get(name, np.nan) for name in rows.strata.names])
        link = rows.x @ self.linear.coefficients.estimate + rows.offset
        return self.prediction.scale.inverse(link + baselines[rows.strata.positions])[None]

    @cached_property
    def _baselines(self) -> dict[str, float]:
        """By stratum, the imputations' mean value where x'b is 0; -inf if none has an event by the time."""
        names = list(dict.fromkeys(name for model in self.models for name in model.strata))
        x = np.zeros((len(names), len(self.linear.coefficients.estimate)))
        origin = CodedRows(x, np.zeros(len(names)), Strata(names, np.arange(len(names))))
        values = [model.predictor.predict(model.rows(origin), self._times, False).value[0] for model in self.models]
        return dict(zip(names, np.fmax(mean_of_known(np.array(values)), -np.inf), strict=True))

    def measures(self, data: Sequence[DataSet], errors: bool = False) -> list[list[Measure]]:
        """For each data set."""
        assert self.prediction.measures is not None
        return [self.prediction.measures(self.judged(one, errors)) for one in data]


def _recalibrate(
    design: Design,
    errors: bool,
    link: Floats,
    *,
    slope: bool,
    family: str | None = None,
    outcomes: Floats | None = None,
) -> tuple[float, float]:
    """A plain model of the outcome on the linear predictor, with the data's weights, offset and strata.

    Groups and sampling weights make its errors robust. NaN where the coefficient has no finite estimate, as when the
    prediction is the same for everyone.
    """
    model = design.layout.model
    plain = FullModel(
        family=family or model.family,
        outcomes=model.outcomes if outcomes is None else model.outcomes[:1],
        terms=(Term((Name(_LINK),)),),
        strata=model.strata,
        ties=model.ties,
        robust=errors and (model.robust or design.groups is not None),
    )
    plain = replace(plain, intercept=plain.family_record.has_intercept)
    x = np.ones((1, design.n)) if plain.intercept else design.x[design.layout.term_of < 0]
    term_of = np.full(len(x), -1)
    offset = design.offset
    if slope:
        x = np.vstack([x, link])
        term_of = np.append(term_of, 0)
    else:
        offset = offset + link
    own = replace(
        design,
        layout=Layout(model=plain, labels=(_LINK,) * len(x), term_labels=(_LINK,), term_of=term_of),
        x=x,
        outcomes=design.outcomes if outcomes is None else outcomes,
        offset=offset,
        groups=design.groups if plain.robust else None,
    )
    regression = Model(own)
    fit = regression.full
    if fit.status != CONVERGED or not fit.kept[-1] or fit.covariance is None:
        return np.nan, np.nan
    return float(regression.original_coef(fit.coef)[-1]), float(regression.original_covariance(fit.covariance)[-1, -1])
