"""Changes to the data whose effect is known, on seeded random problems."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from mami.design.constraints import Constraints, Rule
from mami.methods.criteria import score
from mami.numerics.vector import exp_into, log_into
from tests.oracle import assert_same_numbers, outcome_of, simulated

families = st.sampled_from(["gaussian", "binomial", "poisson", "cox"])
methods = st.sampled_from([{}, {"criterion": "BIC"}, {"criterion": "BIC+"}, {"method": "MS.criterion"}])
seeds = st.integers(0, 10_000)


@given(families, methods, seeds)
def test_reordered_rows(family, method, seed):
    frame = simulated(family, seed=seed)
    fits = [mami.mami(one, **outcome_of(family), **method) for one in (frame, frame.sample(frac=1, random_state=seed))]
    assert_same_numbers(*fits)


@given(families, methods, seeds, st.integers(-9, 9), st.floats(-1e4, 1e4), st.text(min_size=1, max_size=6))
def test_rescaled_and_renamed_columns(family, method, seed, power, shift, name):
    frame, name = simulated(family, seed=seed), name + "!"
    changed = frame.assign(x1=(frame["x1"] + shift) * 10.0**power).rename(columns={"x1": name})
    before, after = (mami.mami(one, **outcome_of(family), **method).summary() for one in (frame, changed))
    assert_allclose(after.loc[name].iloc[:3] * 10.0**power, before.loc["x1"].iloc[:3], 1e-6, 1e-9)
    assert_allclose(after.iloc[-4:], before.iloc[-4:], 1e-6, 1e-9)


@given(families, methods, seeds, st.integers(2, 4))
def test_repeated_imputations(family, method, seed, m):
    frame = simulated(family, seed=seed)
    one, many = (mami.mami(data, **outcome_of(family), **method) for data in (frame, [frame] * m))
    assert_allclose(many.coefficients_s.iloc[:, :2], one.coefficients_s.iloc[:, :2], 1e-12)
    assert (many.tidy()["df"] == np.inf).all()


@given(st.sampled_from(["binomial", "poisson"]), st.sampled_from(["MA.criterion", "MS.criterion"]), seeds)
def test_whole_weights_are_repeated_rows(family, method, seed):
    frame, weights = simulated(family, seed=seed), np.random.default_rng(seed).integers(0, 4, 150)
    weighted = mami.mami(frame, aweights=weights, method=method, **outcome_of(family))
    repeated = mami.mami(frame.loc[frame.index.repeat(weights)], method=method, **outcome_of(family))
    assert_allclose(weighted.summary()["Estimate"], repeated.summary()["Estimate"], 1e-6, 1e-9)
    assert_allclose(weighted.vcov(), repeated.vcov(), 1e-5, 1e-10)


@given(families, st.sampled_from(["AIC", "BIC", "AICc"]), seeds, st.sampled_from([1e-8, 1e-4, 1e-2]), st.booleans())
def test_bounded_search_against_full_enumeration(family, criterion, seed, tol, awkward):
    frame = simulated(family, n=300, p=8, seed=seed, slopes=(1, -0.7, 0.5, 0.3))
    options = outcome_of(family) | {"criterion": criterion}
    if awkward:
        frame = frame.assign(f=np.arange(300) % 3, twin=np.arange(300) % 3 == 1)
        options |= {"add_factor": "f", "add_interaction": [("x1", "x7")], "m_lim": (2, 8)}
    bounded, full = mami.mami(frame, tol=tol, **options), mami.mami(frame, tol=0, **options)
    assert bounded.skipped_weight <= tol
    assert bounded.n_models == full.n_models == [len(full.models(top=10_000))]
    assert (bounded.variable_importance - full.variable_importance).abs().max() <= tol + 1e-6
    assert_allclose(bounded.models(10)[criterion], full.models(10)[criterion], atol=1e-4)
    gap = (bounded.coefficients_ma - full.coefficients_ma)["Estimate"].abs()
    assert (gap <= (10 * tol + 1e-5) * full.coefficients_ma["Std.Error"].max()).all()


@given(families, seeds, st.sampled_from([2, 20, 500]))
def test_occams_window_is_that_of_all_models(family, seed, ratio):
    frame, options = simulated(family, p=8, seed=seed), outcome_of(family) | {"criterion": "BIC+"}
    everything = mami.mami(frame, OR=np.inf, **options).models(top=256)
    window = mami.mami(frame, OR=ratio, **options).models(top=256)
    assert len(everything) == 256
    assert list(window["terms"]) == list(everything["terms"][everything["delta"] < 2 * np.log(ratio)])


@given(seeds)
def test_counting_equals_listing(seed):
    rng, q = np.random.default_rng(seed), 14
    rules = tuple(Rule(tuple(rng.choice(q, 3, replace=False).tolist()), rng.random((2, 2, 2)) < 0.9) for _ in range(6))
    needs = np.tril(rng.random((q, q)) < 0.1, -1)
    constraints = Constraints(needs, np.arange(q) == 0, np.arange(q) == 13, *sorted(rng.integers(0, q, 2)), rules)
    admitted = constraints.admits(np.array([*itertools.product([False, True], repeat=q)])).sum()
    assert constraints.count() == admitted == sum(map(len, constraints.candidates()))


def test_our_exp_and_log_equal_numpys():
    values = np.concatenate([np.linspace(-700, 700, 20_001), np.linspace(-1, 1, 2001)])
    out = np.empty_like(values)
    exp_into(values, out)
    assert_allclose(out, np.exp(values), 1e-15)
    log_into(np.exp(values), out)
    assert_allclose(out, np.log(np.exp(values)), 1e-15)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "ordinal", "multinomial", "cox"])
def test_a_replicate_may_move_one_model_through_its_imputations(family):
    frame = simulated(family if family in ("binomial", "cox") else "poisson", n=90, p=3, seed=1)
    if family in ("ordinal", "multinomial"):
        frame["y"] = frame["y"].clip(upper=2)
    # The second imputation has an aliased column, and the third other units.
    frames = [frame, frame.assign(x3=2 * frame["x1"], x2=frame["x2"] + 1), frame.assign(x3=5 + frame["x3"] ** 2)]
    fitted = mami.mami(frames, fixed="x1", print_warnings=False, **outcome_of(family))._fitted
    designs = list(fitted.coding.designs(fitted.tables))
    assert score(designs[0], fitted.settings).model.move_to(designs[1])
    method = fitted.analysis().method
    rng = np.random.default_rng(1)
    for design, moved in zip(designs, method.estimate_all(designs, rng, replicate=True), strict=True):
        fresh = method.estimate(design, rng, replicate=True)
        np.testing.assert_allclose(moved.averaged.estimate, fresh.averaged.estimate, atol=1e-7)
        np.testing.assert_allclose(moved.selected.estimate, fresh.selected.estimate, atol=1e-7)
        assert [one.names for one in moved.findings] == [one.names for one in fresh.findings]
