"""Files as other programs save them. tests/reference_data/files/programs/make_samples.R makes R's."""

import datetime
import decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest
import xlwt
from pandas.testing import assert_frame_equal

import mami
from mami import MamiError
from tests.inputs.files.test_read import zipped
from tests.reference import SHIPPED

FILES = SHIPPED / "files" / "programs"
TRUTH = [
    part[["y", "age", "wt"]].reset_index(drop=True) for _, part in pd.read_csv(FILES / "truth.csv").groupby(".imp")
]
LONG_IDS = [202401150000000001, None, 202401150000000002]


def changed(name):
    return mami.read(FILES / "changed.RData", object=name)


def labelled(name, **options):
    return mami.read(FILES / "labels.RData", object=name, **options)


def values(column):
    return [None if pd.isna(value) else value for value in column.tolist()]


@pytest.mark.parametrize(
    ("name", "has_original"),
    [
        ("long_foreign.dta", True),
        ("long_ice.dta", True),
        ("long_made_names.csv", True),
        ("split.rds", True),
        ("mids2spss.sav", True),
        ("mitml.sav", False),
        ("mitml_list.rds", False),
    ],
)
def test_each_layout_gives_the_same_sets(name, has_original):
    found = mami.read(FILES / name)
    for got, wanted in zip(found, TRUTH[1:], strict=True):
        assert_frame_equal(got, wanted, check_dtype=False)
    assert (found.original is not None) == has_original
    assert found.notes == ()


def test_plain_names_and_no_names():
    assert len(mami.read(FILES / "long_imp_id.sav")) == 3
    assert "3 imputations of the same data" in mami.read(FILES / "unnumbered.rds").attrs["notes"][0]


def test_files_of_one_numbered_set_each(tmp_path):
    for number, part in pd.read_csv(FILES / "truth.csv").groupby(".imp"):
        part.to_csv(tmp_path / f"set{number}.csv", index=False)
    found = mami.read(tmp_path / "set*.csv")
    for got, wanted in zip([found.original, *found], TRUTH, strict=True):
        assert_frame_equal(got, wanted)


@pytest.mark.parametrize("name", ["plain", "added", "moved", "dropped", "filled", "bound"])
def test_a_mids_object_completes_after_harmless_changes(name):
    found = changed(name)
    assert [frame["wt"].tolist() for frame in found] == [frame["wt"].tolist() for frame in TRUTH[1:]]
    assert not any("changes" in obstacle for obstacle in found._recipe.obstacles)


@pytest.mark.parametrize("name", ["plain", "added", "moved", "continued", "joined", "kinds"])
def test_what_can_be_imputed_again(name):
    assert changed(name)._recipe.obstacles == ()


@pytest.mark.parametrize(("name", "column"), [("shifted", "wt"), ("recoded", "arm")])
def test_imputed_values_that_were_changed_are_named(name, column):
    found = changed(name)
    assert found._recipe.obstacles == (f"changes to {column!r} after imputing",)
    with pytest.raises(MamiError, match=column):
        mami.mami("y ~ age + wt", data=found, inference="+boot", B=2)


@pytest.mark.parametrize("name", ["with_labels", "amelia_with_labels"])
def test_labels_inside_imputations(name):
    found = labelled(name)
    for frame in (found.original, *found):
        assert list(frame["smoke"].cat.categories) == ["never", "former", "current"]
        assert frame["pain"].tolist() == [1, 2, 3, 4] * 6
    assert len(found.notes) == 1
    fit = mami.mami("y ~ smoke + wt", data=found, inference="+boot", B=3, seed=1)
    assert "factor(smoke)former" in fit.summary().index


def test_the_way_out_of_the_note_on_labels_works_in_r_files():
    found = labelled("with_labels", factors="pain")
    assert list(found.imputations[0]["pain"].cat.categories) == ["none", "2", "3", "worst"]
    assert labelled("with_labels", na_values=4).original["pain"].isna().sum() == 6


def test_a_value_without_a_label_keeps_the_codes_in_every_set():
    assert [frame["smoke"][0] for frame in labelled("labelled_sets")] == [1, 2.5, 1]


def test_codes_for_missing_are_neither_values_nor_levels():
    kinds = labelled("kinds")
    assert values(kinds["text"]) == ["never", None, "former"]
    assert values(kinds["old"]) == ["no", "yes", "no"]
    for column in (
        kinds["range"],
        kinds["tagged"],
        labelled("from_spss")["x"],
        mami.read(FILES / "missing_codes.sav")["x"],
    ):
        assert values(column) == ["no", None, "yes"]
        assert list(column.cat.categories) == ["no", "yes"]


@pytest.mark.parametrize("name", ["times.sav", "times.dta", "times.xpt"])
def test_far_dates_and_long_durations(name):
    found = mami.read(FILES / name)
    assert found["day"].to_numpy().astype("datetime64[D]").astype(str).tolist() == ["9999-12-31", "NaT", "1600-03-01"]
    assert str(found["moment"][0]) == "9999-12-31 23:59:59"
    stay = found["stay"] if name.endswith(".dta") else found["stay"].dt.total_seconds()
    assert values(stay) == [100 * 3600, None, 2 * 3600]


def test_far_dates_in_r_and_beside_a_model():
    assert labelled("kinds")["far"].dt.year.tolist()[::2] == [9999, 1000]
    table = pd.concat([mami.read(FILES / "times.sav")] * 8, ignore_index=True).join(TRUTH[1])
    assert mami.mami("y ~ wt", data=table).setup.n == 24


def test_text_in_old_stata_files(tmp_path):
    found = mami.read(FILES / "utf8_foreign.dta")
    assert found.astype(str).to_numpy().tolist() == [["Zürich", "中文"], ["Genève", "é"]]
    pd.DataFrame({"word": ["café", "Zürich"]}).to_stata(tmp_path / "x.dta", version=114, write_index=False)
    assert mami.read(tmp_path / "x.dta")["word"].tolist() == ["café", "Zürich"]


def test_a_portable_file(tmp_path):
    long = pd.read_csv(FILES / "truth.csv").drop(columns=".id").rename(columns={".imp": "IMPUTATI"})
    pyreadstat.write_por(long, tmp_path / "x.por")
    assert_frame_equal(
        mami.read(tmp_path / "x.por").imputations[2].rename(columns=str.lower), TRUTH[3], check_dtype=False
    )
    (tmp_path / "x.por").write_bytes((tmp_path / "x.por").read_bytes()[:1000])
    with pytest.raises(MamiError, match="cut short"):
        mami.read(tmp_path / "x.por")


def write_xls(path, rows, displays):
    book = xlwt.Workbook()
    book.add_sheet("about").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    for index, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(index, place, value, xlwt.easyxf(num_format_str=displays[place]))
    book.save(path)


def write_xlsx(path, rows, displays):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
        for cell, display in zip(book.active[book.active.max_row], displays, strict=True):
            cell.number_format = display
    book.save(path)


@pytest.mark.parametrize(("name", "write"), [("x.xls", write_xls), ("x.xlsx", write_xlsx)])
def test_workbooks_of_either_age(tmp_path, name, write):
    rows = [
        ["id", "wt", "city", "ill", "end", "stay"],
        [2024011500000001.0, 70.5, "Zürich", True, datetime.datetime(9999, 12, 31), 4.5],
        [2024011500000002.0, None, "中文", False, datetime.datetime(2020, 2, 29), 0.25],
    ]
    write(tmp_path / name, rows, ["General"] * 4 + ["yyyy-mm-dd", "[h]:mm"])
    found = mami.read(tmp_path / name, factors="id")
    assert found["id"].tolist() == ["2024011500000001", "2024011500000002"]
    assert found[["wt", "city", "ill"]].iloc[0].tolist() == [70.5, "Zürich", True]
    assert np.isnan(found["wt"][1])
    assert found["end"].dt.year.tolist() == [9999, 2020]
    assert found["stay"].dt.total_seconds().tolist() == [108 * 3600, 6 * 3600]
    assert found.attrs["notes"] == ()


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (zipped("xl/workbook.bin"), r"\.xlsb"),
        (zipped("content.xml"), r"\.ods"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + "EncryptedPackage".encode("utf-16-le"), "password-protected"),
        (b"\x1c" + bytes(7) + b"ENCRYPTEDSAV", "password-protected SPSS"),
        (b"SQLite format 3\0", "SQLite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, named):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(MamiError, match=named) as raised:
        mami.read(tmp_path / "x")
    assert "damaged" not in str(raised.value)


def test_long_identifiers_in_r_and_parquet(tmp_path):
    assert values(labelled("kinds")["id"]) == [47125748 * 2**32 + 1, None, 47125748 * 2**32 + 2]
    decimals = [value and decimal.Decimal(value) for value in LONG_IDS]
    pyarrow.parquet.write_table(pyarrow.table({"whole": LONG_IDS, "decimal": decimals}), tmp_path / "x.parquet")
    assert [values(column) for _, column in mami.read(tmp_path / "x.parquet").items()] == [LONG_IDS] * 2


@pytest.mark.parametrize("ids", [LONG_IDS, [2**53 + 1, 7, 2**60 + 1], [2**60 + 1, None, 5], [10**25 + 1, None, -3]])
def test_long_identifiers_in_text(tmp_path, ids):
    (tmp_path / "x.csv").write_text("x,id\n" + "".join(f"1,{value or ''}\n" for value in ids))
    assert [value and int(value) for value in values(mami.read(tmp_path / "x.csv")["id"])] == ids
