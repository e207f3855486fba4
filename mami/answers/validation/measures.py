"""Discrimination, calibration and error of a prediction model on one data set, by the kind of its outcome."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mami.answers.validation.censoring import censored_brier, follow_up
from mami.answers.validation.predictor import JudgedData, Predictor
from mami.arrays import Floats
from mami.design.expression import Name
from mami.design.matrix import Design, Layout
from mami.design.terms import FullModel, Term
from mami.families.outcome import OutcomeKind
from mami.methods.model import Model
from mami.numerics.concordance import concordance
from mami.numerics.iteration import CONVERGED

Measures = dict[str, float]

_LINK = "linear predictor"


def performance(predictor: Predictor, samples: Sequence[JudgedData]) -> Floats:
    """The mean over the imputations that have each measure; several outcomes follow one another."""
    values = np.array(
        [[value for one in measures_of(predictor, sample) for value in one.values()] for sample in samples]
    )
    return mean_of_known(values)


def mean_of_known(values: Floats) -> Floats:
    """Of each column; NaN where it has no finite value."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0.0).sum(axis=0) / known.sum(axis=0)


def measures_of(predictor: Predictor, sample: JudgedData) -> list[Measures]:
    """For each outcome."""
    design = sample.design
    measure = _BY_KIND[design.layout.family.outcome.kind]
    links = predictor.link(design)
    if len(links) > 1:
        return [measure(_on_link(design, link, outcome), link) for outcome, link in enumerate(links)]
    measures = measure(_on_link(design, links[0]), links[0])
    if predictor.time is not None:
        measures |= _at_time(design, predictor.risk(sample), predictor.time)
    return [measures]


def _on_link(design: Design, link: Floats, outcome: int | None = None) -> Design:
    """The plain model of the outcome on the linear predictor: its family, weights, offset and strata, but no groups."""
    model = design.layout.model
    constants = design.layout.term_of < 0
    x = design.x[constants]
    if design.layout.family.has_intercept:
        x = np.ones((1, design.n))
    expressions = model.outcomes
    outcomes = design.outcomes
    if outcome is not None:
        expressions = expressions[outcome : outcome + 1]
        outcomes = outcomes[outcome : outcome + 1]
    plain = FullModel(
        family=model.family,
        outcomes=expressions,
        terms=(Term((Name(_LINK),)),),
        intercept=design.layout.family.has_intercept,
        strata=model.strata,
        ties=model.ties,
    )
    layout = Layout(
        model=plain,
        labels=("constant",) * len(x) + (_LINK,),
        term_labels=(_LINK,),
        term_of=np.append(np.full(len(x), -1), 0),
    )
    return Design(
        layout=layout,
        x=np.vstack([x, link]),
        outcomes=outcomes,
        weights=design.weights,
        offset=design.offset,
        strata=design.strata,
    )


def _last_coefficient(design: Design) -> float:
    """NaN where it has no finite estimate, as when the prediction is the same for everyone."""
    model = Model(design)
    fit = model.full
    if fit.status != CONVERGED or not fit.kept[-1]:
        return np.nan
    return float(model.original_coef(fit.coef)[-1])


def _intercept(design: Design, link: Floats) -> float:
    """With the linear predictor as an offset."""
    layout = replace(design.layout, labels=design.layout.labels[:1], term_of=design.layout.term_of[:1])
    return _last_coefficient(replace(design, layout=layout, x=design.x[:1], offset=design.offset + link))


def _mean(design: Design, values: Floats) -> float:
    return float(np.average(values, weights=design.layout.family.row_weights(design)))


def _continuous(design: Design, link: Floats) -> Measures:
    residuals = design.y - link - design.offset
    error = _mean(design, residuals**2)
    return {
        "R2": 1 - error / _mean(design, (design.y - _mean(design, design.y)) ** 2),
        "Slope": _last_coefficient(design),
        "Intercept": _mean(design, residuals),
        "RMSE": error**0.5,
    }


def _binary(design: Design, link: Floats) -> Measures:
    """`y` may be the share of events in a row's trials, so each row counts as its events and its other trials."""
    family = design.layout.family
    score = link + design.offset
    risk = family.mean(score)
    weights = family.row_weights(design)
    split = np.concatenate([weights * design.y, weights * (1 - design.y)])
    held = split > 0
    levels = np.repeat([1.0, 0.0], design.n)
    return {
        "C": _ordering(np.tile(score, 2)[held], levels[held], split[held]),
        "Slope": _last_coefficient(design),
        "Intercept": _intercept(design, link),
        "Brier": _mean(design, design.y * (1 - risk) ** 2 + (1 - design.y) * risk**2),
    }


def _count(design: Design, link: Floats) -> Measures:
    expected = design.layout.family.mean(link + design.offset)
    return {
        "C": _ordering(link + design.offset, design.y, design.weights),
        "Slope": _last_coefficient(design),
        "Intercept": _intercept(design, link),
        "RMSE": _mean(design, (design.y - expected) ** 2) ** 0.5,
    }


def _ordered(design: Design, link: Floats) -> Measures:
    return {"C": _ordering(link + design.offset, design.y, design.weights), "Slope": _last_coefficient(design)}


def _ordering(score: Floats, y: Floats, weights: Floats) -> float:
    """The chance that of two rows with different outcomes, the higher one has the higher score."""
    return concordance(score, -y, np.ones(len(y), dtype=bool), weights)[0]


def _survival(design: Design, link: Floats) -> Measures:
    roles = by_role(design)
    event = roles["event"] > 0
    harrell = concordance(link + design.offset, roles["time"], event, design.weights, roles.get("start"), design.strata)
    return {"C": harrell[0], "Slope": _last_coefficient(design)}


def by_role(design: Design) -> dict[str, Floats]:
    """A survival outcome's `time`, `event` and any `start`."""
    return dict(zip(("time", "event", "start"), design.outcomes, strict=False))


def _at_time(design: Design, risk: Floats, time: float) -> Measures:
    known = ~np.isnan(risk)  # a resample may lack a thin stratum
    roles = by_role(design)
    stop = roles["time"][known]
    event = roles["event"][known] > 0
    weights = design.weights[known]
    observed, _ = follow_up(stop, event, weights).observed_risk(time)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = observed / np.average(risk[known], weights=weights)
    return {"O/E": float(ratio), "Brier": censored_brier(risk[known], stop, event, weights, time)}


_BY_KIND: dict[OutcomeKind, Callable[[Design, Floats], Measures]] = {
    "continuous": _continuous,
    "binary": _binary,
    "count": _count,
    "ordered": _ordered,
    "survival": _survival,
}
