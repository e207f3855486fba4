"""`fweights` equals one row a person, and `aweights` that act like them say so."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mami

FORMULAS = {
    "gaussian": "y ~ a + b + f",
    "binomial": "event ~ a + b + f",
    "poisson": "count ~ a + b + f",
    "cox": "Surv(time, event) ~ a + b + f",
}


def cells(seed=1, n=60):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n), "f": rng.choice(list("uvw"), n)})
    return frame.assign(
        y=frame["a"] + rng.normal(size=n),
        event=rng.binomial(1, 0.5, n),
        count=rng.poisson(2, n),
        time=rng.exponential(size=n),
        site=np.arange(n) % 20,
        n=rng.integers(0, 5, n),
    )


def people(frame):
    return frame.loc[frame.index.repeat(frame["n"])].drop(columns="n")


def assert_same(got, right):
    pd.testing.assert_frame_equal(got.tidy(), right.tidy())
    pd.testing.assert_frame_equal(got.predict(), right.predict())
    assert got.notes == right.notes
    assert (got.setup.n, got.setup.events) == (right.setup.n, right.setup.events)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(list(FORMULAS)), st.sampled_from(["AIC", "BIC", "BIC+"]))
def test_counts_equal_repeated_rows(seed, model, criterion):
    frame = cells(seed)
    call = {"model": model, "criterion": criterion}
    assert_same(
        mami.mami(FORMULAS[model], frame, fweights="n", **call), mami.mami(FORMULAS[model], people(frame), **call)
    )


@pytest.mark.parametrize(
    "call",
    [
        {"method": "LASSO"},
        {"method": "JMA"},
        {"method": "MS.criterion", "criterion": "CV"},
        {"id": "site", "inference": "+boot", "B": 4},
        {"aweights": "time"},
    ],
)
def test_every_method_and_role_sees_people(call):
    frame = cells()
    got = mami.mami("y ~ a + b", frame, fweights="n", seed=1, **call)
    assert_same(got, mami.mami("y ~ a + b", people(frame), seed=1, **call))


@pytest.mark.parametrize("call", [{"imputer": "mice", "inference": "+boot", "B": 3, "m": 2}, {"missing_data": "CC"}])
def test_each_person_is_imputed_and_resampled(call):
    frame = cells()[["y", "n", "a", "b"]]
    frame.loc[:9, "a"] = np.nan
    before = frame.copy()
    right = mami.mami(people(frame), seed=1, **call)
    assert_same(mami.mami(frame, fweights="n", seed=1, **call), right)
    assert_same(mami.mami(frame.drop(columns="n"), fweights=frame["n"][::-1], seed=1, **call), right)
    assert_same(mami.mami("y ~ .", frame, fweights=2, seed=1, **call), right)
    pd.testing.assert_frame_equal(frame, before)


def test_rows_that_were_imputed_before_counting_get_a_note():
    frame = cells()[["y", "a", "b", "n"]]
    frame.loc[:9, "a"] = np.nan
    sets = mami.mice(frame, m=2, seed=1).imputations
    call = {"imputer": "mice", "inference": "+boot", "B": 3, "seed": 1}
    got = mami.mami(sets, X_org=frame, fweights="n", **call)
    right = mami.mami([people(one) for one in sets], X_org=people(frame), **call)
    pd.testing.assert_frame_equal(got.tidy(), right.tidy())
    assert "'a' was imputed once for all the people" in got.notes[0]
    assert got.setup.fweights == "n"


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1.5] + [1] * 59, r"no whole number in 1 row, first in row 1 \(1.5\).*sweights="),
        ([1, -1] + [1] * 58, "negative, missing or infinite in 1 row, first in row 2"),
        ([1, None] + [1] * 58, "negative, missing or infinite"),
        ([0] * 60, "some of them positive"),
        ([1, 2], "fweights has 2 values"),
        ("f", "must hold numbers"),
        ([1e12] * 60, "60,000,000,000,000 people.*over the limit"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami("y ~ a", cells(), fweights=counts)


def test_counts_must_agree_between_imputations():
    with pytest.raises(mami.MamiError, match="differs between the imputations"):
        mami.mami("y ~ a", [cells(), cells().assign(n=1)], fweights="n")


def test_a_missing_weight_is_never_imputed():
    frame = cells().assign(time=lambda frame: frame["time"].mask(frame.index == 4))
    with pytest.raises(mami.MamiError, match=r"aweights: 'time' is negative, missing.*row 5"):
        mami.mami("y ~ a", frame, aweights="time", imputer="mice")


@pytest.mark.parametrize(
    ("model", "scale", "noted"),
    [
        ("binomial", 50, True),
        ("cox", 2, True),
        ("poisson", 0.01, True),
        ("binomial", 1, False),
        ("gaussian", 50, False),
    ],
)
def test_aweights_that_change_the_sample_size_name_the_alternatives(model, scale, noted):
    weights = np.linspace(0.5, 1.5, 100) * scale
    notes = " ".join(mami.mami(FORMULAS[model], cells(n=100), model=model, aweights=weights).notes)
    assert ("fweights=" in notes and "sweights=" in notes) == noted
