import numpy as np
import pandas as pd
import pytest

from mami import MamiError
from mami.inputs.quality import check_factor, refuse_dates
from mami.inputs.table import to_table


def column(values, dtype=None):
    return to_table(pd.DataFrame({"x": pd.Series(values, dtype=dtype)}))["x"]


@pytest.mark.parametrize("numbers", [np.arange(40) / 4, np.arange(40) % 2, [f"{k},5" for k in range(40)]])
def test_a_stray_word_is_named_with_its_row(numbers):
    values = list(numbers)
    values[3], values[6] = None, "refused"
    with pytest.raises(MamiError, match=r"'x' holds numbers, but row 7 has 'refused'.*category"):
        check_factor("x", column(values, object))


def test_a_frequent_word_among_measurements_is_refused():
    with pytest.raises(MamiError, match=r"row 21 has '<5' \(30 rows in all"):
        check_factor("x", column([str(k) for k in range(5, 25)] + ["<5"] * 30))


def test_a_top_category_beside_counts_is_a_factor_with_a_note():
    (note,) = check_factor("x", column(["0", "1", "2+"] * 10))
    assert "taken as a factor with levels '0', '1', '2+'" in note


def test_numbers_stored_as_text():
    with pytest.raises(MamiError, match="numbers stored as text"):
        check_factor("x", column([str(k % 20) for k in range(100)]))
    assert "stored as text" in check_factor("x", column(["1", "2"] * 10))[0]


def test_numbers_with_a_unit():
    with pytest.raises(MamiError, match="the unit 'kg' beside them"):
        check_factor("x", column([f"{60 + k % 20} kg" for k in range(100)]))
    assert check_factor("x", column(["5 mg", "10 mg"] * 10)) == []


def test_an_identifier_is_refused_unless_it_is_a_category():
    names = [f"P{k}" for k in range(50)] + ["P1"]
    with pytest.raises(MamiError, match=r"50 different values in 51 rows.*identifier.*var_remove.*id=.*category"):
        check_factor("x", column(names))
    assert check_factor("x", column(names, "category")) == []


@pytest.mark.parametrize(
    "date",
    ["2021-03-04", "4/3/21", "04.03.2021", "4 March 2021", "Mar 4, 2021", "04MAR2021", "2021-03-04T10:00:00Z"],
)
def test_text_that_is_dates(date):
    with pytest.raises(MamiError, match=r"dates or times.*days since.*var_remove"):
        check_factor("x", column([date, date, None]))


def test_date_columns():
    with pytest.raises(MamiError, match="'x' holds dates"):
        refuse_dates("x", column(pd.date_range("2020-01-01", periods=3)))
    assert refuse_dates("x", column([1.0, 2.0])) is None


@pytest.mark.parametrize("dtype", [object, "category"])
def test_lookalike_levels_get_a_note(dtype):
    (note,) = check_factor("x", column(["male", "Male", "female", "male "] * 5, dtype))
    assert "'Male', 'male', 'male '" in note
    assert "female" not in note


def test_a_level_that_spells_missing_gets_a_note():
    assert "counts 'N/A' as a level" in check_factor("x", column(["a", "b", "N/A"] * 5))[0]


@pytest.mark.parametrize("levels", [["none", "one", "more"], ["10-19", "20-29", "30+"], ["I", "II", "3"], ["may"]])
def test_ordinary_factors_pass(levels):
    assert check_factor("x", column([*levels, None] * 8)) == []
