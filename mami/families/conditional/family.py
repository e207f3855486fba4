"""Conditional logistic regression: the binomial model with `strata()`, whose sets' intercepts are conditioned out."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from mami.arrays import Floats
from mami.errors import MamiError, counted, listing
from mami.families.conditional.likelihood import CHANCE, evaluate
from mami.families.conditional.sets import cases_and_controls, counts_by_set, in_informative_set, matched_sets
from mami.families.family import Capability, Family, Words
from mami.families.links import LOG
from mami.families.observations import Observations, weight_unit
from mami.families.outcome import Outcome
from mami.families.prediction import refused, relative
from mami.families.refitting import named_outcome, no_such_model, statsmodels
from mami.families.rows import RowModel, RowState
from mami.literature import Source
from mami.numerics.likelihood import Likelihood, Procedure, Variant, evaluated

_NEAREST_CERTAINTY = 1e-12
_NO_RISKS = (
    "Conditional logistic regression has no absolute risks: strata() conditions each set's own odds away. It gives "
    "odds ratios: use contrast(), or predict() with reference=, the row to compare with."
)


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The exact conditional likelihood. A set's weight multiplies its logarithm."""
    sets = matched_sets(observed)
    data, _ = sets.data(x, observed.offset, observed.weights)
    return Likelihood(
        evaluate=evaluate,
        data=data,
        start=np.zeros(len(x)),
        gram=lambda: data.x @ data.x.T / len(sets.rows),
        constant=0.0,
        size=_compared_cases(observed),
        trials=len(sets.rows),
        weight_unit=weight_unit(data.weights),
    )


def _compared_cases(observed: Observations) -> int:
    """The cases that have a control."""
    cases, controls = counts_by_set(observed)
    return int(cases[controls > 0].sum())


def _check(observed: Observations) -> list[str]:
    assert observed.strata is not None
    names = listing(observed.specification.strata_names)
    weight_of_set = np.zeros(observed.strata.max() + 1)
    weight_of_set[observed.strata] = observed.weights
    if (weight_of_set[observed.strata] != observed.weights).any():
        raise MamiError(
            f"aweights: {observed.specification.weight_name!r} varies within the sets of {names}, but the conditional "
            "likelihood can only weight whole sets. Give all rows of a set the same weight, or counts as fweights."
        )
    cases, controls = counts_by_set(observed)
    lacking = {"case": (cases == 0) & (controls > 0), "control": (cases > 0) & (controls == 0)}
    found = [f"{counted(int(sets.sum()), 'set')} without a {kind}" for kind, sets in lacking.items() if sets.any()]
    if not found:
        return []
    return [
        f"strata({', '.join(observed.specification.strata_names)}) has {' and '.join(found)}. Such sets say nothing "
        f"about the odds ratios, which rest on the other {counted(int(np.count_nonzero(cases * controls)), 'set')}."
    ]


def _set_factors(state: RowState, rng: np.random.Generator | None) -> Floats:
    """A standard exponential for each set."""
    assert state.observed.strata is not None
    count = state.observed.strata.max() + 1
    if rng is None:
        return np.ones(count)
    return rng.standard_exponential(count)


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    """Each row's likelihood apart from the rest of its set.

    With one case, 1 / S is the integral of exp(-u S), so that given u = exponential / S the rows are independent and
    Poisson; likewise with one control. In any other set, a row is logistic given the others as they now are.
    """
    observed = state.observed
    if len(observed.outcomes) > 1:
        raise MamiError("smcfcs does not take cbind(events, non_events) with strata(). Give one row a person.")
    sets = matched_sets(observed)
    data, members = sets.data(np.zeros((0, observed.n)), state.link, observed.weights)
    evaluated(evaluate, data, np.zeros(0, dtype=np.int64), np.zeros(0))
    chances = np.zeros(len(sets.rows))
    chances[members] = data.work[CHANCE]
    chances[sets.starts] += sets.rarer - np.add.reduceat(chances, sets.starts)  # a single case has no row there
    chances = np.clip(chances, _NEAREST_CERTAINTY, 1 - _NEAREST_CERTAINTY)
    assert observed.strata is not None
    is_poisson = np.repeat(sets.rarer == 1, sets.sizes)
    now = np.where(is_poisson, np.log(chances * parameters[observed.strata[sets.rows]]), logit(chances))
    is_rarer = (observed.y[sets.rows] == 1) == (sets.signs > 0)
    terms = np.zeros((5, observed.n))
    offset = now - sets.signs * state.link[sets.rows]
    terms[:, sets.rows] = is_rarer, observed.weights[sets.rows], sets.signs, offset, is_poisson
    return terms


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    for i in range(len(link)):
        is_rarer = terms[0, i]
        weight = terms[1, i]
        sign = terms[2, i]
        offset = terms[3, i]
        is_poisson = terms[4, i]
        eta = sign * link[i] + offset
        if is_poisson:
            out[i] = weight * (is_rarer * eta - math.exp(eta))
        else:
            out[i] = weight * (is_rarer * eta - max(eta, 0.0) - math.log1p(math.exp(-abs(eta))))


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    if observed.specification.weight_name is not None or len(observed.outcomes) > 1:
        raise no_such_model("conditional logistic regression with weights or trials")
    if observed.specification.has_offset:
        raise no_such_model("conditional logistic regression with an offset")
    statsmodels()
    from statsmodels.discrete.conditional_models import ConditionalLogit

    rows = in_informative_set(observed)
    assert observed.strata is not None
    model = ConditionalLogit(named_outcome(observed)[rows], x[rows], groups=observed.strata[rows])
    return model.fit(method="newton", disp=False)


def conditional_logistic(outcome: Outcome) -> Family:
    """The family, for the binomial model's `outcome`."""
    return Family(
        name="binomial",
        words=Words(
            title="Conditional logistic",
            regression="conditional logistic regression",
            ratio="odds ratio",
            ratio_letters="OR",
            prediction="relative odds",
            size_unit="cases",
            source=Source(
                key="breslow1978",
                purpose="Matched sets",
                authors="Breslow, N. E.; Day, N. E.; Halvorsen, K. T.; Prentice, R. L.; Sabai, C.",
                year=1978,
                title="Estimation of multiple relative risk functions in matched case-control studies",
                venue="American Journal of Epidemiology",
                volume="108",
                pages="299-307",
            ),
        ),
        outcome=outcome,
        constant="baseline",
        likelihood=likelihood,
        rows=RowModel(terms=_row_terms, loglik=_row_loglik, parameters=_set_factors),
        link=LOG,
        predictions=(refused(_NO_RISKS), relative("relative odds")),
        check=_check,
        sample_size=_compared_cases,
        events=lambda observed: int(cases_and_controls(observed)[0].sum()),
        has_null_model=lambda observed: _compared_cases(observed) > 0,
        capabilities=frozenset({Capability.STRATA, Capability.MATCHED}),
        refit=_refit,
    )
