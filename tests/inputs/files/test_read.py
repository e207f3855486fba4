"""Paths, formats other than R's and text, damaged files and limits."""

import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import mami
from mami import MamiError, MamiWarning
from mami.inputs.files import limits
from tests.reference import SHIPPED

FILES = SHIPPED / "files"
FRAME = pd.DataFrame({"y": [0.5, 1.5, 2.5], "arm": pd.Categorical(["low", "high", "low"], ["low", "high"], True)})


@pytest.fixture
def numbered(tmp_path):
    folder = tmp_path / "study [2]"
    folder.mkdir()
    for number in range(1, 12):
        (folder / f"imp{number}.csv").write_text(f"x,y\n{number},1\n7,2\n")
    return folder


def test_numbered_files_are_sorted_by_number(numbered):
    for paths in (str(numbered / "imp*.csv"), sorted(numbered.iterdir()), numbered.glob("*.csv")):
        assert [frame["x"][0] for frame in mami.read(paths)] == list(range(1, 12))
    assert isinstance(mami.read([numbered / "imp1.csv"]), pd.DataFrame)


@pytest.mark.parametrize(("first", "sets"), [("NA", 11), ("0", 12)])
def test_file_zero_is_the_original_only_if_it_has_gaps(numbered, first, sets):
    (numbered / "imp0.csv").write_text(f"x,y\n{first},1\n7,2\n")
    found = mami.read(numbered / "imp*.csv")
    assert (len(found), found.original is None) == (sets, sets == 12)


def test_a_note_is_given_once_for_all_files(numbered):
    for path in numbered.iterdir():
        path.write_text("A title\n" + path.read_text())
    (note,) = mami.read(numbered / "imp*.csv").notes
    assert note.startswith("imp1.csv and 10 more files: The column names")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,z\n1,1\n7,2\n", "differ in their columns: 'y', 'z'"),
        ("x,y\n1,1\n", "'imp5.csv' has 1 row, but imputation 'imp1.csv' has 2"),
        (".imp,x,y\n1,1,1\n2,1,1\n", "imp5.csv holds 2 completed sets of its own"),
    ],
)
def test_a_file_that_does_not_belong(numbered, content, message):
    (numbered / "imp5.csv").write_text(content)
    with pytest.raises(MamiError, match=message):
        mami.read(numbered / "imp*.csv")


def test_faulty_paths(numbered):
    for paths, message in [
        (numbered, "is a folder"),
        (numbered / "absent*.csv", "There is no file"),
        ([numbered / "imp1.csv"] * 2, "given twice"),
        ([], "takes a path"),
        (3, "takes a path"),
        (FRAME, "not this DataFrame"),
    ]:
        with pytest.raises(MamiError, match=message):
            mami.read(paths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "nonesuch"}, "not known"),
        ({"encoding": "base64"}, "not known"),
        ({"sep": ";;"}, "one character"),
        ({"decimal": ";"}, "not known"),
        ({"header": 0}, "counted from 1"),
        ({"header": 9}, "row 9, which is empty"),
        ({"factors": "z"}, "no column 'z'"),
        ({"na_values": {"x": [[1]]}}, "a word or a number"),
        ({"na_values": {"z": 1}}, "no column 'z'"),
        ({"skip": 0}, "counted from 1"),
        ({"skip": 99}, "line 99, but the file has"),
        ({"date_format": "dd/mm/yyyy"}, "day, month and year"),
        ({"sheet": 1}, "does not apply to a text file"),
        ({"decimals": ","}, "Did you mean 'decimal'"),
    ],
)
def test_faulty_options(numbered, options, message):
    with pytest.raises(MamiError, match=message):
        mami.read(numbered / "imp1.csv", **options)


def test_parquet_keeps_categories_and_a_named_index(tmp_path):
    FRAME.set_index("y").to_parquet(tmp_path / "x.parquet")
    assert_frame_equal(mami.read(tmp_path / "x.parquet"), FRAME)
    pd.concat([FRAME, FRAME], keys=[1, 2], names=[".imp"]).to_parquet(tmp_path / "long.parquet")
    assert_frame_equal(mami.read(tmp_path / "long.parquet").imputations[1], FRAME)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_mlong(tmp_path, version):
    long = pd.concat([FRAME.assign(y=[0.5, np.nan, 2.5]), FRAME[1:2], FRAME[1:2].assign(y=9.0)])
    long = long.assign(_mi_m=[0, 0, 0, 1, 2], _mi_id=long.index + 1, _mi_miss=[0, 1, 0, np.nan, np.nan])
    long.to_stata(tmp_path / "x.dta", write_index=False, version=version)
    found = mami.read(tmp_path / "x.dta")
    assert [frame["y"].tolist() for frame in found] == [[0.5, 1.5, 2.5], [0.5, 9, 2.5]]
    assert list(found.original["arm"].cat.categories) == ["low", "high"]


def test_labels_and_missing_values_in_spss(tmp_path):
    frame = pd.DataFrame({"age": [30, 99, 41], "pain": [1, 3, 5], "dose": [1, 9, 2], "text": ["a", "", "b"]})
    labels = {"age": {99: "not known"}, "pain": {1: "none", 5: "worst"}, "dose": {1: "same", 2: "same"}}
    path = str(tmp_path / "x.sav")
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"dose": [9]})
    with pytest.warns(MamiWarning, match=r"only some of its values \((99 = 'not known'|1 = 'none')"):
        found = mami.read(path)
    assert found["age"].tolist() == [30, 99, 41]
    assert list(found["dose"].cat.categories) == ["same (1)", "same (2)"]
    assert found[["dose", "text"]].isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]
    found = mami.read(path, na_values={"age": 99}, factors="pain")
    np.testing.assert_equal(found["age"].tolist(), [30, np.nan, 41])
    assert list(found["pain"].cat.categories) == ["none", "3", "worst"]
    assert found.attrs["notes"] == ()


@pytest.fixture
def made(tmp_path):
    large = pd.DataFrame({"x": np.arange(2000.0), "y": 1})
    large.to_parquet(tmp_path / "x.parquet")
    large.to_excel(tmp_path / "x.xlsx", index=False)
    large.to_csv(tmp_path / "x.csv.gz", index=False)
    return tmp_path


@pytest.mark.parametrize(
    "name",
    [
        *("amelia_lung.rds", "r_kinds_bzip2.rds", "r_kinds_xz.rds", "mids_birthwt.RData", "sas_birthwt.xpt"),
        *("spss_birthwt.sav", "stata_flong_birthwt.dta", "x.parquet", "x.xlsx", "x.csv.gz"),
    ],
)
def test_a_truncated_file(made, name):
    content = (made / name if name.startswith("x.") else FILES / name).read_bytes()
    for share in (0.1, 0.5, 0.9):
        (made / name).write_bytes(content[: int(share * len(content)) // 80 * 80 or 40])
        with pytest.raises(MamiError, match=r"cut short"):
            mami.read(made / name)


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, "a,b\n1,2\n")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.csv", b"", "is empty"),
        ("x.csv", b"\n \n", "holds no data"),
        ("x.csv", b"%PDF-1.7\n", "a PDF document"),
        ("x.csv", b"<!DOCTYPE html><p>Log in, please", "an HTML or XML page"),
        ("x.csv", b'[{"a": 1, "b": 2},\n{"a": 1, "b": 2}]', "JSON"),
        ("x.csv", np.random.default_rng(0).bytes(500), "neither text nor in a known format"),
        ("x.txt", b"Dear colleague\nHere are the data\nBye\n", "option sep"),
        ("x.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old Excel"),
        ("x.xlsx", zipped("data.csv"), "not an xlsx workbook"),
        ("x.xlsx", zipped("xl/workbook.xml"), "cut short or damaged"),
        ("x.xlsx.gz", gzip.compress(zipped("xl/workbook.xml")), "Unpack it first"),
        ("x.rds", b"a,b\n1,2\n", "The name says R"),
        ("x.sas7bdat", bytes(12) + b"\xc2\xea\x81\x60" + bytes(100), "SAS file is cut short or damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_foreign_file(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(MamiError, match=message):
        mami.read(tmp_path / name)


def test_the_limit_on_size(made, monkeypatch):
    (made / "x.rds").write_bytes(lzma.compress(b"X\n\0\0\0\2" + bytes(10**6)))
    pd.DataFrame({"x": [f"{k:0500}" for k in range(300)]}).to_parquet(made / "x.parquet", compression="gzip")
    for name in ("x.rds", "x.csv.gz", "x.xlsx", "x.parquet"):
        for slack, message in ((0, "unpacked size is over the limit"), (-1, "file's size is over the limit")):
            monkeypatch.setattr(limits, "MOST_BYTES", (made / name).stat().st_size + slack)
            with pytest.raises(MamiError, match=message):
                mami.read(made / name)


def test_the_limit_on_cells(made, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 1000)
    for path in (*made.iterdir(), FILES / "spss_birthwt.sav", FILES / "mids_birthwt.rds"):
        with pytest.raises(MamiError, match="more cells than the limit of 1,000"):
            mami.read(path)


def test_a_missing_extra_is_named(made, monkeypatch):
    for module, path in (("openpyxl", made / "x.xlsx"), ("pyreadstat", FILES / "spss_birthwt.sav")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(MamiError, match=rf"needs {module}.*\[files\]"):
            mami.read(path)
