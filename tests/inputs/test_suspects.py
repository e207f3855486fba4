"""Notes on what is no data: summary rows, codes for missing, record numbers, and levels that look like one."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.inputs.quality import check_factor
from mami.inputs.suspects import suspect_notes
from mami.inputs.table import to_table
from tests.reference import SHIPPED

SUMMARIES = [["mean"], ["mean", "std"], ["median", "min", "max"], ["count"], ["sum"], ["std", "count", "mean"]]


def patients(seed=2, n=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(30, 85, n), "bmi": rng.normal(27, 4, n).round(1)})
    data["smoker"] = rng.integers(0, 2, n)
    data["crp"] = rng.lognormal(1, 1.3, n).round(1)
    data["sbp"] = (100 + 0.5 * data["age"] + 0.8 * data["bmi"] + rng.normal(0, 8, n)).round()
    return data


def notes(frame, columns=None, rows=None):
    return suspect_notes(to_table(frame), columns or list(frame), rows)


@pytest.mark.parametrize("digits", [0, 1, 12])
@pytest.mark.parametrize("statistics", SUMMARIES, ids="+".join)
def test_summary_rows_are_noted_in_a_frame_and_skipped_in_a_file(tmp_path, statistics, digits):
    data = patients()
    whole = pd.concat([data, data.agg(statistics).round(digits)])
    (note,) = notes(whole)
    assert ("last row holds" if len(statistics) == 1 else f"last {len(statistics)} rows hold") in note
    for labelled in (True, False):
        whole.to_csv(tmp_path / "x.csv", index=labelled)
        with pytest.warns(mami.MamiWarning, match="was skipped"):
            pd.testing.assert_frame_equal(mami.read(tmp_path / "x.csv"), data, check_dtype=False)
    assert len(mami.read(tmp_path / "x.csv", skip=[])) == len(whole)


def test_what_pandas_describes_below_a_large_file_is_skipped(tmp_path):
    data = patients(n=20_000)
    pd.concat([data, data.describe()]).to_csv(tmp_path / "x.csv", index=False)
    assert len(mami.read(tmp_path / "x.csv")) == len(data)


def test_a_labelled_row_may_hold_text_and_count_the_codes(tmp_path):
    data = patients()[["age", "bmi"]].rename_axis("number")
    data.loc[:4, "bmi"] = 999
    cells = ",".join(f"{column.mean():.1f} ({column.std():.1f})" for _, column in data.items())
    (tmp_path / "x.csv").write_text(f"{data.to_csv()}Mean (SD),{cells}\n")
    found = mami.read(tmp_path / "x.csv", na_values={"bmi": 999})
    assert found.dtypes.tolist() == [np.int64, np.int64, np.float64]
    assert found.count().tolist() == [200, 200, 195]


def test_a_match_in_one_column_is_noted_but_kept(tmp_path):
    data = patients()[["bmi", "smoker"]]
    pd.concat([data, data.agg(["mean"])]).to_csv(tmp_path / "x.csv", index=False)
    fit = mami.mami("bmi ~ smoker", tmp_path / "x.csv", method="full")
    assert fit.setup.n == 201
    assert any("holds the mean" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("column", "codes", "count"),
    [
        ("bmi", [999], 1),
        ("bmi", [99], 3),
        ("bmi", [99.9], 2),
        ("age", [777, 999], 4),
        ("age", [-1], 1),
        ("crp", [-9], 2),
        ("crp", [999], 5),
        ("smoker", [9], 4),
        ("smoker", [-99, 99], 2),
        ("sbp", [888], 120),
    ],
)
def test_a_code_is_noted_with_its_count_and_the_way_out(column, codes, count):
    data = patients()
    data.loc[: count - 1, column] = np.resize(codes, count)
    (note,) = notes(data)
    assert f"in {count} row" in note
    assert f"na_values={ {column: codes} }" in note
    assert notes(data, [name for name in data if name != column]) == []
    assert notes(data, rows=data.index.to_numpy() >= count) == []


def test_a_date_that_stands_for_unknown_is_noted():
    dates = pd.Series(pd.date_range("2020-01-01", periods=30).astype(str)).mask(lambda x: x.index < 2, "9999-12-31")
    (note,) = notes(pd.DataFrame({"left": dates}))
    assert "na_values={'left': ['9999-12-31']}" in note


@pytest.mark.parametrize("visits", [[2, 3, 5, 8], [1, 3, 9], [-7, 0, 1, 2], [0, 1, 2, 7], [-1, 0, 1]])
def test_planned_visits_are_no_codes(visits):
    assert notes(pd.DataFrame({"month": np.resize(visits, 101)})) == []


def test_simulated_clean_data_get_no_note():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        data = patients(seed, n=rng.integers(15, 400))
        data["age"] = np.minimum(rng.normal(78, 10, len(data)).round(), 99)
        data["marker"] = rng.lognormal(4, 1.2, len(data)).round()
        data["change"] = rng.poisson(2, len(data)) - rng.poisson(0.3, len(data))
        assert notes(data.sort_values("age") if seed % 2 else data) == [], seed


@pytest.mark.parametrize("path", sorted((SHIPPED / "data").glob("*.csv")), ids=lambda path: path.name)
def test_public_data_get_no_note(path):
    frame = pd.read_csv(path).drop(columns=["id", "subject", "patient", ".id", "row"], errors="ignore")
    assert notes(frame) == []


@pytest.mark.parametrize(
    ("name", "values", "is_noted"),
    [
        ("PatientID", np.arange(50) * 37 % 101 + 5000, True),
        ("subject", np.arange(50) // 2, True),
        ("Unnamed: 0", np.arange(50), True),
        ("laufnummer", np.delete(np.arange(53), [4, 9, 30]), True),
        ("year", np.arange(50) + 1950, False),
        ("lipid", np.arange(50) * 37 % 101, False),
    ],
)
def test_record_numbers(name, values, is_noted):
    assert ["record number" in note for note in notes(patients(n=50).assign(**{name: values}))] == [True] * is_noted


@pytest.mark.parametrize(
    ("levels", "is_noted"),
    [
        (["Y", "yes", "no"], True),
        (["M", "male", "female"], True),
        (["non-smoker", "nonsmoker", "smoker"], True),
        (["A", "B", "AB"], False),
        (["A-", "A", "A+"], False),
        (["T", "N", "Y"], False),
    ],
)
def test_levels_that_look_like_one(levels, is_noted):
    assert len(check_factor("x", to_table(pd.DataFrame({"x": levels * 9}))["x"])) == is_noted
