"""What a user can say about a clinic's own file: codes by column, lines to skip, and how dates are written."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mami
from mami import MamiError
from mami.inputs.dates import text_seconds
from tests.reference import SHIPPED

CODED = pd.DataFrame({"age": [99, 40, 50], "bmi": [20.5, 99, 999], "arm": ["a", "unknown", "b"]})
WRITERS = {
    ".csv": lambda frame, path: frame.to_csv(path, index=False),
    ".xlsx": lambda frame, path: frame.to_excel(path, index=False),
    ".parquet": pd.DataFrame.to_parquet,
    ".dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
}


@pytest.fixture
def read(tmp_path):
    def read_text(content, **options):
        (tmp_path / "x.csv").write_text(content)
        return mami.read(tmp_path / "x.csv", **options)

    return read_text


@pytest.mark.parametrize("ending", WRITERS)
def test_codes_by_column_and_for_all(tmp_path, ending):
    path = tmp_path / f"x{ending}"
    WRITERS[ending](CODED, path)
    found = mami.read(path, na_values={"bmi": [99, 999], "arm": "unknown"})
    assert found.count().tolist() == [3, 1, 2]
    assert found.attrs["notes"] == ()
    matched, unmatched = mami.read(path, na_values=[99, 777]).attrs["notes"]
    assert "'99' was read as missing in 'age', 'bmi'" in matched
    assert "'777'" in unmatched
    assert "changed nothing" in unmatched


def test_skipped_lines_are_counted_from_one(read):
    content = "Cohort\nage,wt\nyears,kg\n30,70\n40,80\n50,95\n"
    with pytest.raises(MamiError, match="skip=3"):
        read(content)
    found = read(content, skip=[1, 3, 5])
    assert found.to_numpy().tolist() == [[30, 70], [50, 95]]
    assert found.attrs["notes"] == ()


def test_a_limit_of_detection_stops_only_a_model_that_uses_it(tmp_path):
    data = mami.datasets.prostate()
    data.assign(lcp=data["lcp"].astype(str).mask(data["lcp"] < -1, "<-1")).to_csv(tmp_path / "x.csv", index=False)
    assert not mami.mami("lpsa ~ age", tmp_path / "x.csv", method="full").notes
    with pytest.raises(MamiError, match=r"'lcp' holds numbers, but row 1 has '<-1'.*not missing"):
        mami.mami("lpsa ~ age + lcp", tmp_path / "x.csv", method="full")


@pytest.mark.parametrize("values", [["30", "41"], ["27,5", "31"], ["low", "high"]])
def test_a_file_of_one_column(read, values):
    assert read("\n".join(["x", *values])).shape == (2, 1)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.dates(pd.Timestamp("1000-01-01").date()), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d %B %Y", "%b %d, %Y", "%d%b%Y 00:00"]),
)
def test_dates_as_text_are_read_rightly_or_not_at_all(dates, date_format):
    try:
        seconds = text_seconds("x", [date.strftime(date_format) for date in dates])
    except MamiError:
        assert "%m" in date_format[:5]
        assert all(date.day <= 12 for date in dates)
    else:
        assert seconds.tolist() == np.array(dates, dtype="datetime64[s]").astype(float).tolist()


def test_dates_in_doubt_need_their_format(read):
    content = "y,entered,left\n" + "".join(f"{k % 4},0{k}/01/2020,0{k}/0{k}/2021\n" for k in range(1, 10))
    with pytest.raises(MamiError, match="date_format='%d/%m/%Y'"):
        mami.mami("y ~ I(left - entered)", read(content), method="full")
    for date_format in ("%d/%m/%Y", dict.fromkeys(["entered", "left"], "%d/%m/%Y")):
        found = read(content, date_format=date_format)
        assert (found["left"] - found["entered"]).dt.days.tolist()[:2] == [366, 397]
    assert "fits no column" in read(content, date_format="%Y%m%d").attrs["notes"][0]
    with pytest.raises(MamiError, match="'31/02/2020', which does not fit"):
        read(content + "1,31/02/2020,01/01/2021\n", date_format="%d/%m/%Y")


def test_years_of_two_digits_are_not_guessed(read):
    content = "y,born\n1,25/03/67\n2,26/03/80\n"
    assert read(content)["born"].tolist() == ["25/03/67", "26/03/80"]
    assert "lies in the future" in read(content, date_format="%d/%m/%y").attrs["notes"][0]


@pytest.mark.parametrize(
    ("writer", "display", "count", "date"),
    [
        ("dta", "%tdnn/dd/CCYY", 21419, "2018-08-23"),
        ("dta", "%-dD_m_Y", 21419, "2018-08-23"),
        ("dta", "%tcnn/dd/ccYY_hh:MM", 21419 * 86_400_000, "2018-08-23"),
        ("dta", "%tm", 703, "2018-08-01"),
        ("dta", "%tq", 234, "2018-07-01"),
        ("dta", "%tw", 58 * 52 + 1, "2018-01-08"),
        ("sav", "MOYR8", (21419 + 137_775) * 86_400, "2018-08-23"),
        ("xport", "WORDDATE18.", 21419, "2018-08-23"),
        ("xport", "MONYY7.", 21419, "2018-08-23"),
        ("xport", "DTMONYY7.", 21419 * 86_400, "2018-08-23"),
    ],
)
def test_any_display_format_of_a_date(tmp_path, writer, display, count, date):
    frame = pd.DataFrame({"y": [1.0, 2.0], "seen": [float(count), np.nan]})
    getattr(pyreadstat, f"write_{writer}")(frame, str(tmp_path / "x"), variable_format={"seen": display})
    assert mami.read(tmp_path / "x")["seen"].tolist() == [pd.Timestamp(date), pd.NaT]


def test_a_mids_object_that_lost_rows_points_to_where():
    with pytest.raises(MamiError, match=r"rows that were removed.*where="):
        mami.mami("y ~ age + wt", SHIPPED / "files" / "mids_filter.rds", inference="+boot")
