"""Tables of other libraries, and identifiers that floats cannot hold."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import mami

pa = pytest.importorskip("pyarrow")

DOSES = ["low", "mid", "high"]
LONG = 202401150000000001


def trial(n=120):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=n), "small": np.arange(n) % 15})
    return frame.assign(
        y=rng.normal(size=15)[frame["small"]] + frame["x"] + rng.normal(size=n),
        time=rng.exponential(size=n),
        event=rng.binomial(1, 0.8, n),
        dose=pd.Categorical(rng.choice(DOSES, n), DOSES, ordered=True),
        long=LONG + frame["small"],
    )


def as_polars(frame):
    pl = pytest.importorskip("polars")
    return pl.from_pandas(frame).with_columns(pl.col("dose").cast(pl.String).cast(pl.Enum(DOSES)))


CONVERSIONS = {
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "arrow-backed": lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": as_polars,
    "lazy": lambda frame: as_polars(frame).lazy(),
}


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_other_tables_give_what_pandas_gives(convert):
    frame = trial().astype({"long": "Int64"})
    frame.loc[3, "long"] = pd.NA
    frame.loc[5, "dose"] = np.nan
    formula = "y ~ x + dose + (1 | long)"
    right = mami.mami(formula, frame, missing_data="CC")
    got = mami.mami(formula, convert(frame), missing_data="CC")
    pd.testing.assert_frame_equal(got.tidy(), right.tidy())
    assert list(got.summary().index[2:]) == ["factor(dose)mid", "factor(dose)high"]
    assert got.setup.groups == 15
    pd.testing.assert_frame_equal(got.predict(convert(frame.head(8))), right.predict(frame.head(8)))


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_other_tables_are_imputed_and_listed(convert):
    frame = trial()[["y", "x", "dose"]]
    assert mami.mami([convert(frame), convert(frame)]).setup.M == 2
    frame.loc[:9, "dose"] = np.nan
    got, right = (mami.mami(data, imputer="mice", m=2, seed=1) for data in (convert(frame), frame))
    pd.testing.assert_frame_equal(got.tidy(), right.tidy())


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", object, Decimal])
@pytest.mark.parametrize("formula", ["y ~ x + (1 | {})", "Surv(time, event) ~ x + strata({})", "y ~ x + factor({})"])
def test_long_identifiers_stay_apart(dtype, formula):
    frame = trial()
    frame["long"] = frame["long"].map(Decimal) if dtype is Decimal else frame["long"].astype(dtype)
    got, right = (mami.mami(formula.format(name), frame) for name in ("long", "small"))
    np.testing.assert_allclose(got.coefficients_full, right.coefficients_full)
    assert [note.replace("long", "small") for note in got.notes] == list(right.notes)


def test_long_levels_are_printed_whole_and_survive_saving(tmp_path):
    frame = trial()
    fit = mami.mami("y ~ x + factor(long)", frame)
    assert fit.summary().index[2] == f"factor(long){LONG + 1}"
    fit.save(tmp_path / "fit.mami")
    pd.testing.assert_frame_equal(mami.load(tmp_path / "fit.mami").predict(frame.head(2)), fit.predict().head(2))


def test_time_stamps_stay_numbers():
    frame = trial().assign(stamp=lambda frame: 1_700_000_000 * 10**9 + frame["small"] * 86_400 * 10**9)
    assert list(mami.mami("y ~ stamp", frame).summary().index) == ["(Intercept)", "stamp"]


def test_identifiers_that_were_rounded_before_get_a_note():
    frame = trial().assign(long=lambda frame: (LONG + 20 * frame["small"]).astype(float))
    assert "last digits" in " ".join(mami.mami("y ~ x", frame, id="long").notes)
    frame["long"] = (20_240_000 + frame["small"]).astype(np.float32)
    assert "last digits" in " ".join(mami.mami("y ~ x", frame, id="long").notes)
    assert not mami.mami("y ~ x", frame.assign(long=20_240_000.0 + frame["small"]), id="long").notes


def test_long_identifiers_are_refused_as_a_covariate():
    frame = trial().assign(long=LONG + np.arange(120))
    with pytest.raises(mami.MamiError, match=r"'long' has 120 different whole numbers.*astype\(float\)"):
        mami.mami("y ~ x + long", frame)
