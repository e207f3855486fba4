"""One small table, saved in the ways that people and spreadsheets save it."""

import bz2
import csv
import gzip
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mami
from mami import MamiError, MamiWarning

ROWS = [
    ["age", "größe", "cost", "city", "smoker"],
    [34, -0.5, 1250.5, "Zürich", True],
    [51, None, 980.25, "Graz, Süd", False],
    [47, 1.25, 12000.75, None, False],
    [29, 0.1, 15.0, "Zürich", True],
    [60, 2.0, 700.5, "São Paulo", False],
]
WANTED = pd.DataFrame([[np.nan if cell is None else cell for cell in row] for row in ROWS[1:]], columns=ROWS[0])


def as_text(rows=ROWS, number=str, gap="", **dialect):
    stream = io.StringIO()
    cells = [[gap if cell is None else number(cell) if type(cell) is float else cell for cell in row] for row in rows]
    csv.writer(stream, lineterminator="\n", **dialect).writerows(cells)
    return stream.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


CLEAN = as_text()


@pytest.fixture
def read(tmp_path):
    def read_content(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mami.read(tmp_path / name, **options)

    return read_content


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("\n51", "\n\n  \n,,,,\n51") + ",,,,\n\n",
    "stray spaces": CLEAN.replace("age,", " age , ").replace("Zürich", "Zürich\xa0").replace('Süd"', 'Süd" '),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "all quoted": as_text(quoting=csv.QUOTE_ALL),
    "tabs": as_text(delimiter="\t"),
    "bars": as_text(delimiter="|"),
    "semicolons": as_text(delimiter=";"),
    "sep line": "sep=;\n" + as_text(delimiter=";"),
    "decimal commas": as_text(delimiter=";", number=lambda x: str(x).replace(".", ",")),
    "thousands points": as_text(delimiter=";", number=german),
    "thousands spaces": as_text(delimiter=";", number=lambda x: german(x).replace(".", "\xa0")),
    "thousands commas": as_text(number="{:,}".format),
    "exponents": as_text(number="{:.8E}".format),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "R's write.csv": as_text([[place or "", *row] for place, row in enumerate(ROWS)], gap="NA"),
    "R's write.table": as_text([ROWS[0], *([k, *row] for k, row in enumerate(ROWS[1:], 1))], gap="NA", delimiter=" "),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xlsx": workbook(data=ROWS),
    "xlsx, off the corner": workbook(data=[[], *([None, *row] for row in ROWS)]),
    "xlsx, numbers as text": workbook(data=[[german(x) if type(x) is float else x for x in row] for row in ROWS]),
    "xlsx, notes around": workbook(about=[["Read me"], ["first"]], data=ROWS, empty=[]),
}
TOTALS = ["Total", None, 14947.0, None, None]
SAME_WITH_NOTE = {
    "cp1252": (CLEAN.encode("cp1252"), "cp1252.*'größe'"),
    "title": ("Cohort, wave 2\n\n" + CLEAN, "names were taken from row 3"),
    "padded title": ("Exported;2024-01-31;;;\n" + as_text(delimiter=";"), "names were taken from row 2"),
    "group names": ("Person,,Visit,Place,\n" + CLEAN, "names were taken from row 2"),
    "totals": (as_text([*ROWS, TOTALS]), "Row 7 .* totals"),
    "totals without a label": (CLEAN + "221,,14947,,\n", "Row 7 .* totals"),
    "footnote": (CLEAN + "\nSource: our clinic\n", "below the table, from row 8"),
    "quoted decimal commas": (as_text(number=lambda x: str(x).replace(".", ",")), "read as decimal marks"),
    **{word: (as_text(gap=word), "In column 'city'.*missing") for word in ("n/a", "#N/A", ".", "NULL", "NaN", "-")},
    "xlsx, title and totals": (workbook(data=[["Cohort"], [], *ROWS, TOTALS]), "Row 9 .* totals"),
    "xlsx, two tables": (workbook(data=ROWS, codes=[["a", "b"], [1, 2]]), "'data' was read, and not 'codes'"),
}


@pytest.mark.parametrize("variant", SAME)
def test_the_same_table(read, variant):
    found = read(SAME[variant])
    assert_frame_equal(found, WANTED, check_exact=True)
    assert found.attrs["notes"] == ()


@pytest.mark.parametrize("variant", SAME_WITH_NOTE)
def test_the_same_table_with_a_note(read, variant):
    content, note = SAME_WITH_NOTE[variant]
    with pytest.warns(MamiWarning, match=note) as raised:
        found = read(content)
    assert_frame_equal(found, WANTED, check_exact=True)
    assert found.attrs["notes"] == tuple(str(warning.message) for warning in raised)


REFUSED = {
    "units": (as_text([ROWS[0], ["years", "m", "", "", ""], *ROWS[1:]]), "Row 2 has 'years'.* units"),
    "one unit": (as_text([ROWS[0], ["-", "", "$", "", "-"], *ROWS[1:]]), r"Row 2 has '\$'.* units"),
    "no names": (as_text(ROWS[1:]), "Row 1 .* looks like data"),
    "no names, and a gap": (as_text(ROWS[2:], gap="NA"), "Row 1 .* looks like data"),
    "no rows": (as_text(ROWS[:1]), "no rows of data"),
    "repeated name": (CLEAN.replace("cost", "age"), "more than one column named 'age'"),
    "cut short": (CLEAN[:-20], "Row 6 .* has 3 fields, but there are 5"),
    "a stray separator": (CLEAN.replace("1.25", "1,25"), "Row 4 .* has 6 fields"),
    "unquoted decimal commas": ("id,x\n1,2,5\n2,3,25\n3,1,5\n", "Row 2 .* has 3 fields"),
    "an open quote": (CLEAN.replace("34", '"34'), "Row 2 has a quotation mark"),
    "an open quote at the end": (CLEAN.replace("São", '"São'), "Row 6 has a quotation mark"),
    "two encodings": (CLEAN.encode().replace("ã".encode(), b"\xe3"), "Line 6 is not UTF-8.*option encoding"),
    "another script": ("a,b\n1,Москва\n".encode("cp1251"), "Line 2 is not UTF-8.*option encoding"),
    "1,234": ('a,b\n1,"1,234"\n2,950\n', "'b' has '1,234' in row 2.*option decimal"),
    "1.234 between semicolons": ("a;b\n1;950\n2;1.234\n", "'b' has '1.234' in row 3.*option decimal"),
    "a formula without a result": (workbook(data=[*ROWS, ["=A2+1"]]), "Cell A7 holds a formula"),
}


STRAY_WORDS = {
    "a word": (CLEAN.replace("47", "about 47"), "age", r"data.csv: Column 'age' .* row 4 of the file has 'about 47'"),
    "an error in xlsx": (workbook(data=[*ROWS, [1, "#DIV/0!"]]), "größe", "row 7 of the file has '#DIV/0!'"),
    "a date": (workbook(data=[*ROWS, [1, pd.Timestamp("2024-05-01")]]), "größe", "row 7 of the file has '2024"),
    "mixed decimal marks": (as_text(delimiter=";").replace("1.25", "1,25"), "größe", "row 4 of the file has '1,25'"),
    "underscores": (CLEAN.replace("47", "4_7"), "age", "has '4_7'"),
}


@pytest.mark.parametrize("variant", STRAY_WORDS)
def test_a_stray_word_is_noted_and_stops_a_model_that_uses_it(read, variant):
    content, name, note = STRAY_WORDS[variant]
    with pytest.warns(MamiWarning, match=note):
        found = read(content)
    with pytest.raises(MamiError, match=f"Column '{name}' holds"):
        mami.mami(f"cost ~ {name}", found.fillna({"cost": 1}).dropna(subset=name), method="full")


@pytest.mark.parametrize("variant", REFUSED)
def test_a_message_names_the_cause(read, variant):
    content, message = REFUSED[variant]
    with pytest.raises(MamiError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "wanted"),
    [
        ('a,b\n1,"1,234"\n2,950\n', {"decimal": "."}, [1234, 950]),
        ('a,b\n1,"1,234"\n2,950\n', {"decimal": ","}, [1.234, 950]),
        ("a,b\n1,1.234\n2,950\n", {}, [1.234, 950]),
        ("a;b\n0,5;1.234\n2;950\n", {}, [1234, 950]),
        ("a;b\n0.5;1.234\n2;950\n", {}, [1.234, 950]),
        ("a,b\n1,Москва\n".encode("cp1251"), {"encoding": "cp1251"}, ["Москва"]),
        ("a:b\n1:2\n", {"sep": ":"}, [2]),
        ("b\n1\n2\n", {"sep": "tab"}, [1, 2]),
        ("b,2020\nx,1\n", {"header": 1}, ["x"]),
        ("u,v\na,b\n1,2\n", {"header": 2}, [2]),
        ("a,b\n1,refused\n2,-99.0\n3,4\n4,NA\n", {"na_values": ["refused", -99]}, [np.nan, np.nan, 4, np.nan]),
        ("a,b\n1,Inf\n2,-inf\n3,4\n", {}, [np.inf, -np.inf, 4]),
        ("a,b\n1,inf\n2,inf\n3,sup\n", {}, ["inf", "inf", "sup"]),
        ("a,b\n1,+\n2,-\n3,None\n4,Na\n", {}, ["+", "-", "None", "Na"]),
        ("a,b\n1,F\n2,F\n", {}, ["F", "F"]),
        ('a,b\n1,"two\nlines"\n2,5" nail\n', {}, ["two\nlines", '5" nail']),
        ("a,b\n1,900000000000000001\n2,900000000000000002\n", {}, ["900000000000000001", "900000000000000002"]),
        ("a,b\n1,2021-03-04\n2,2021-03-05\n", {}, [pd.Timestamp("2021-03-04"), pd.Timestamp("2021-03-05")]),
        (workbook(one=ROWS, two=[["a", "b"], [1, 2]]), {"sheet": "two"}, [2]),
        (workbook(one=ROWS, two=[["a", "b"], [1, 2]]), {"sheet": "2"}, [2]),
        (workbook(one=[["a", "b"], [1, pd.Timestamp("2021-03-04")]]), {}, [pd.Timestamp("2021-03-04")]),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_values_and_options(read, content, options, wanted):
    np.testing.assert_equal(read(content, **options)["b"].tolist(), wanted)


def test_factors_are_read_as_written(read):
    content = "a,b\n" + "".join(f"{k},{level}\n" for k, level in enumerate(["10", "2", "02", "3a", "NA"]))
    with pytest.warns(MamiWarning, match="option factors"):
        read(content)
    found = read(content, factors="b")["b"]
    assert list(found.cat.categories) == ["02", "2", "10", "3a"]
    assert found.cat.codes.tolist() == [2, 1, 0, 3, -1]


@pytest.mark.parametrize(
    ("levels", "note"),
    [
        (["0", "1", "2+"] * 5, "row 4 of the file has '2\\+'.*read as text"),
        (["male", "Male", "female"], "differ only in case, spaces or how they were typed: 'Male', 'male'"),
        (["male", "male.", "female"], "typed: 'male', 'male.'"),
        (["male", "\uff4dale", "female"], "typed: 'male', '\uff4dale'"),
        ([f"{k} kg" for k in range(20)], "the unit 'kg'"),
        (["partial", "partial", "total"], "was read as data"),
    ],
)
def test_doubtful_text_is_kept_with_a_note(read, levels, note):
    with pytest.warns(MamiWarning, match=note):
        found = read("b,a\n" + "".join(f"{level},1\n" for level in levels))
    assert found["b"].tolist() == levels


def test_unusual_names_come_back_intact(read):
    names = ["class", "a b", "x:y", "I(x^2)", "体重", "NA"]
    assert list(read(as_text([names, range(6)])).columns) == names


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_numbers_are_parsed_exactly(tmp_path_factory, numbers, mark):
    path = tmp_path_factory.mktemp("exact") / "x.csv"
    rows = [["name", "x"], *(["a", number] for number in numbers)]
    path.write_text(as_text(rows, lambda number: repr(number).replace(".", mark), delimiter=";"))
    assert mami.read(path, decimal=mark)["x"].tolist() == numbers
