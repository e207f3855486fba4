import numpy as np
import pandas as pd
import pytest

import mami
from tests.imputation_cases import normal_frame

ROWS = np.arange(200)


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({}, {"logs": "aa"}, "no column 'aa'. Did you mean 'a'"),
        ({}, {"idvars": 0}, "counted from 1"),
        ({}, {"tolerence": 1}, "Did you mean 'tolerance'"),
        ({}, {"m": 0}, "m must be"),
        ({}, {"idvars": ["b", "c", "d"]}, "at least two columns"),
        ({"e": 3.0}, {}, "'e' are constant"),
        ({"e": np.where(ROWS == 0, 1, np.nan)}, {}, "under two observed values in 'e'"),
        ({"e": np.where(ROWS == 0, np.inf, ROWS)}, {}, "infinite values in 'e'"),
        ({"e": ["x", "y"] * 100}, {}, "categories or text in 'e'. Put each in noms"),
        ({"e": [f"id{row}" for row in ROWS]}, {}, "most rows of 'e'. Put an identifier in idvars"),
        ({"e": pd.date_range("2020", periods=200)}, {}, "dates in 'e'.*turn it into a number"),
        ({"e": pd.date_range("2020", periods=200)}, {"ts": "e", "polytime": 1}, "'e' holds dates"),
        ({}, {"logs": "a", "idvars": 1}, "'a' is in both logs and idvars"),
        ({}, {"ts": "c", "cs": "c"}, "'c' is in both ts and cs"),
        ({}, {"ts": ["c", "d"]}, "ts must be one column"),
        ({}, {"sqrts": "a"}, "sqrts: 'a' goes down to"),
        ({"e": ROWS / 199}, {"lgstc": "e"}, "lgstc: 'e' runs from 0 to 1"),
        ({}, {"ords": "a"}, "ords: 'a' holds"),
        ({"e": ROWS % 67}, {"noms": "e"}, "noms: 'e' has 67 values in 200 rows"),
        ({"e": ROWS % 67}, {"cs": "e", "intercs": True}, "'e' has 67 units in 200 rows"),
        ({}, {"intercs": True}, "intercs needs cs"),
        ({}, {"intercs": True, "cs": "b"}, "cs='b' has missing"),
        ({}, {"polytime": 1}, "polytime needs ts"),
        ({}, {"splinetime": 1}, "splinetime needs ts"),
        ({}, {"lags": "a"}, "lags needs ts"),
        ({}, {"leads": "a", "ts": "b"}, "ts='b' has missing"),
        ({}, {"leads": "d", "ts": "c", "idvars": "d"}, "leads: 'd' cannot also be in idvars"),
        ({}, {"polytime": 4, "ts": "c"}, r"polytime must be a number in \[0, 3\]"),
        ({}, {"splinetime": 7, "ts": "c"}, r"splinetime must be a number in \[0, 6\]"),
        ({}, {"priors": [[1, 1, 0, 1], [1, "a", 0, 2]]}, "row 1 of 'a' has two priors"),
        ({}, {"priors": [[1, "a", 0, 1]], "idvars": "a"}, "'a' is in noms, idvars"),
        ({"e": ROWS % 2}, {"priors": [[1, "e", 0, 1]], "noms": "e"}, "'e' is in noms, idvars"),
        ({}, {"priors": [[201, "a", 0, 1]]}, "no row 201 of 'a'"),
        ({}, {"priors": [[1, "a", 0, 0]]}, "the sd for row 1 of 'a'"),
        ({}, {"priors": [[1, "a", 0, 1, 95]]}, "the level for row 1 of 'a'"),
        ({}, {"priors": [[1, "a", -9, 1]], "logs": "a"}, "'a' is in logs, so its prior must lie"),
        ({}, {"bounds": [["a", 1]]}, r"must be \(column, lower, upper\)"),
        ({}, {"bounds": [["a", 2, 1]]}, "lower bound of 'a', 2, must be below"),
        ({}, {"bounds": [["a", -20, -10]], "logs": "a"}, "can take no value from -20 to -10"),
        ({}, {"tolerance": 0}, "tolerance must be"),
        ({}, {"emburn": (5, 2)}, "emburn must be"),
        ({}, {"boot_type": "non"}, "Did you mean 'none'"),
        ({}, {"idvars": ["a", "b"]}, "Nothing is missing"),
        ({"e": lambda data: data["c"] - data["d"]}, {}, "singular: 'e' is collinear"),
    ],
)
def test_bad_input_is_named(columns, settings, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.amelia(normal_frame().assign(**columns), **settings)


def test_only_a_frame_is_taken():
    with pytest.raises(mami.MamiError, match="x must be one data frame"):
        mami.amelia([normal_frame()])


def test_too_few_rows_are_refused_unless_a_ridge_makes_up_for_them():
    frame = normal_frame(10).iloc[:7]
    with pytest.raises(mami.MamiError, match=r"7 rows for 4 columns.*empri to 1 or more"):
        mami.amelia(frame)
    with pytest.warns(mami.MamiWarning, match="few rows"):
        assert mami.amelia(frame, empri=1, seed=1).imputations[0].notna().all().all()


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"e": ROWS % 11}, {"noms": "e"}, "over 10 values in 'e'"),
        ({}, {"logs": "a"}, "negative values in 'a'"),
        ({"e": lambda data: 2 * data["c"]}, {"empri": 2}, "determine 'e' exactly"),
        ({"e": lambda data: data["a"] + data["b"]}, {}, "determine 'e' exactly"),
        ({}, {"priors": [[1, "c", 0, 1]]}, "no missing value matches 1 row"),
    ],
)
def test_doubtful_input_is_warned_of_once(columns, settings, message):
    with pytest.warns(mami.MamiWarning, match=message) as raised:
        imputed = mami.amelia(normal_frame().assign(**columns), seed=1, **settings)
    assert imputed.notes == tuple(str(warning.message) for warning in raised)
    assert len(raised) == 1


def test_empty_rows_and_idvars_stay_missing():
    frame = normal_frame().assign(label=["x", None] * 100)
    frame.loc[[60, 70], list("abcd")] = np.nan
    with pytest.warns(mami.MamiWarning, match="Nothing is observed in 2 rows"):
        complete = mami.amelia(frame, idvars="label", seed=1).imputations[0]
    assert list(complete.index[complete["a"].isna()]) == [60, 70]
    pd.testing.assert_series_equal(complete["label"], frame["label"])
