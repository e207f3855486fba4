"""The same information in another shape gives the same answer."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import mami
from tests.oracle import assert_same_numbers

seeds = st.integers(0, 10_000)
few = settings(max_examples=6)
STEPWISE = {"method": "MS.criterion"}


def assert_same_analysis(first, second):
    assert_same_numbers(first, second, rtol=2e-5, atol=1e-6)
    if first.variable_importance is not None:
        assert_allclose(first.variable_importance.sort_index(), second.variable_importance.sort_index(), atol=1e-5)


def aggregated(seed, rows=24):
    """Some rows have no trial at all."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.normal(size=rows), "f": np.resize(list("uvw"), rows)})
    data["group"] = np.arange(rows) // 2
    trials = rng.integers(0, 12, rows)
    data["events"] = rng.binomial(trials, expit(0.6 * data["a"] + rng.normal(0, 0.7, rows)[data["group"]]))
    data["others"] = trials - data["events"]
    return data


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "BIC"},
        {"criterion": "AICc"},
        {"criterion": "BIC+"},
        {"criterion": "BIC", **STEPWISE},
        {"df": "barnard-rubin"},
        {"id": "group"},
        {"id": "group", "robust": True},
        {"firth": True},
    ],
    ids=str,
)
@few
@given(seed=seeds)
def test_events_out_of_trials_equal_one_row_a_trial(options, seed):
    data = aggregated(seed)
    events = data.loc[data.index.repeat(data["events"])].assign(y=1)
    others = data.loc[data.index.repeat(data["others"])].assign(y=0)
    expanded = pd.concat([events, others], ignore_index=True)
    assert_same_analysis(
        mami.mami("cbind(events, others) ~ a + b + f", data=data, model="binomial", **options),
        mami.mami("y ~ a + b + f", data=expanded, model="binomial", **options),
    )


def followed(seed, rows=60):
    """Whole times, so that events tie with each other and with the cuts."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.normal(size=rows), "f": np.resize(list("uvw"), rows)})
    data["person"] = np.arange(rows)
    data["centre"] = np.arange(rows) // 10
    data["w"] = rng.uniform(0.5, 2, rows)
    data["stop"] = np.ceil(10 * rng.exponential(np.exp(-0.6 * data["a"] - rng.normal(size=6)[data["centre"]])))
    data["event"] = (rng.random(rows) < 0.8).astype(int)
    return data


def split(data, seed):
    rng = np.random.default_rng(seed)
    pieces = []
    for person in data.to_dict("records"):
        cuts = np.round(2 * rng.uniform(0, person["stop"], rng.integers(4))) / 2
        times = np.unique([0, *cuts, person["stop"]])
        for start, stop in itertools.pairwise(times):
            event = person["event"] * int(stop == person["stop"])
            pieces.append(person | {"start": start, "stop": stop, "event": event})
    return pd.DataFrame(pieces).sample(frac=1, random_state=seed)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "BIC", "ties": "breslow"},
        {"criterion": "AICc", "add_stratum": "centre"},
        {"criterion": "BIC", **STEPWISE},
        {"id": "person"},
        {"id": "person", "aweights": "w"},
        {"id": "centre", "robust": True},
        {"id": "person", "sweights": "w", "survey_strata": "centre"},
        {"id": "centre", "frailty": True},
        {"firth": True},
    ],
    ids=str,
)
@few
@given(seed=seeds)
def test_follow_up_split_at_any_times_equals_the_whole(options, seed):
    data = followed(seed)
    assert_same_analysis(
        mami.mami("Surv(start, stop, event) ~ a + b + f", data=split(data, seed), **options),
        mami.mami("Surv(stop, event) ~ a + b + f", data=data, **options),
    )


@few
@given(seeds)
def test_split_follow_up_has_the_same_window(seed):
    """The selected model's t distribution counts rows there, as in R, and so is left out."""
    data = followed(seed)
    pieces = mami.mami("Surv(start, stop, event) ~ a + b + f", data=split(data, seed), criterion="BIC+")
    whole = mami.mami("Surv(stop, event) ~ a + b + f", data=data, criterion="BIC+")
    assert_allclose(pieces.coefficients_ma, whole.coefficients_ma, atol=1e-6)


@few
@given(seeds)
def test_an_ordinal_outcome_of_two_levels_is_logistic(seed):
    data = followed(seed)
    ordinal = mami.mami("event ~ a + b", data=data, model="ordinal").coefficients_ma
    logistic = mami.mami("event ~ a + b", data=data, model="binomial").coefficients_ma
    assert_allclose(ordinal["Estimate"], logistic["Estimate"] * [-1, 1, 1], atol=1e-5)
    assert_allclose(ordinal["Std.Error"], logistic["Std.Error"], atol=1e-5)


@few
@given(seeds, st.sampled_from(["gaussian", "poisson", "negbin"]))
def test_the_scale_of_sampling_weights_is_immaterial(seed, model):
    data = followed(seed)
    assert_same_analysis(
        mami.mami("stop ~ a + b", data=data, model=model, sweights="w"),
        mami.mami("stop ~ a + b", data=data, model=model, sweights=1e5 * data["w"].to_numpy()),
    )
