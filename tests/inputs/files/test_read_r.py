"""R's files, against what R itself wrote as CSV. tests/reference_data/files/make_samples.R makes the r_* samples."""

import contextlib
import gzip
import json
import struct

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mami
from mami import MamiError, MamiWarning
from mami.inputs.files import limits
from mami.inputs.files.options import Options
from mami.inputs.files.r_format import number_text
from mami.inputs.files.r_objects import read_r
from tests.reference import SHIPPED

FILES = SHIPPED / "files"
HEADER = b"X\n" + struct.pack(">3i", 2, 0, 0)


def plain(frame):
    """Numbers where a column can be read as such, else text: all that R's CSV keeps."""
    columns = {}
    for name, column in frame.items():
        try:
            columns[name] = column.astype("Float64" if column.dtype == "boolean" else object).astype(float)
        except ValueError:
            columns[name] = column.astype(object)
    return pd.DataFrame(columns).reset_index(drop=True)


def assert_sets(found, long):
    sets = [part.drop(columns=".imp") for _, part in long.groupby(".imp")]
    for got, wanted in zip(found.imputations, sets, strict=True):
        assert_frame_equal(plain(got), plain(wanted), rtol=1e-13, atol=0)  # R's CSV has 15 digits


@pytest.mark.parametrize(
    ("sample", "long", "has_original"),
    [
        ("amelia_freetrade.rds", "amelia_freetrade", True),
        ("amelia_freetrade_long.csv", "amelia_freetrade", False),
        ("amelia_lung.rds", "amelia_lung", True),
        ("amelia_lung_long.csv", "amelia_lung", False),
        ("write_amelia_lung[0-9].csv", "amelia_lung", False),
        ("write_amelia_lung_stacked.csv", "amelia_lung", True),
        ("birthwt_long.csv", "birthwt", False),
        ("list_birthwt.rds", "birthwt", False),
        ("mice_long_birthwt.csv", "birthwt", True),
        ("mids_birthwt.rds", "birthwt", True),
        ("mids_birthwt.RData", "birthwt", True),
        ("sas_birthwt.csv", "birthwt", False),
        ("sas_birthwt.xpt", "birthwt", False),
        ("spss_birthwt.sav", "birthwt", True),
        ("stata_flong_birthwt.dta", "birthwt", True),
        ("r_mitools.rds", "r_amelia", False),
    ],
)
def test_each_sample_reads_as_its_completed_sets(sample, long, has_original):
    found = mami.read(FILES / sample)
    assert_sets(found, pd.read_csv(FILES / f"{long}_long.csv"))
    assert (found.original is not None) == has_original
    assert found.notes == ()


@pytest.mark.parametrize(
    ("sample", "stacked", "marker"),
    [
        ("mids_birthwt.rds", "mice_long_birthwt.csv", ".imp"),
        ("spss_birthwt.sav", "mice_long_birthwt.csv", ".imp"),
        ("stata_flong_birthwt.dta", "mice_long_birthwt.csv", ".imp"),
        ("amelia_lung.rds", "write_amelia_lung_stacked.csv", "imp"),
    ],
)
def test_the_original_data(sample, stacked, marker):
    long = pd.read_csv(FILES / stacked)
    wanted = long[long[marker] == 0].drop(columns=[marker, ".id", "Unnamed: 0"], errors="ignore")
    assert_frame_equal(plain(mami.read(FILES / sample).original), plain(wanted), rtol=1e-13)


@pytest.mark.parametrize(
    "sample", ["mids_birthwt.rds", "list_birthwt.rds", "spss_birthwt.sav", "stata_flong_birthwt.dta"]
)
def test_levels_keep_their_order(sample):
    last = mami.read(FILES / sample).imputations[-1]
    assert list(last["race"].cat.categories) == ["white", "black", "other"]
    assert list(last["ftv"].cat.categories) == ["none", "one", "more"]
    assert not last["race"].cat.ordered
    assert last["ftv"].cat.ordered == (not sample.endswith(".dta"))  # Stata does not say


@pytest.mark.parametrize(
    "sample", ["gzip.rds", "bzip2.rds", "xz.rds", "raw.rds", "version2.rds", "version2.RData", "tibble.rds"]
)
def test_every_kind_of_column(sample):
    wanted = pd.DataFrame(
        {
            "sequence": [1, 2, 3],
            "steps": [5.0, 6.0, 7.0],
            "real": [0.1, np.nan, -1e300],
            "whole": [7, np.nan, -7],
            "yes": pd.array([True, None, False]),
            "text": ["中文", np.nan, "NA"],
            "latin": ["Zürich", "Besançon", np.nan],
            "deferred": ["1.5", np.nan, "1e+05"],
            "deferred_whole": ["100000", np.nan, "3"],
            "sorted": [1.0, 2.0, 3.0],
            "arm": pd.Categorical(["z", None, "a"], ["z", "unused", "a"]),
            "grade": pd.Categorical(["low", "high", None], ["low", "high"], ordered=True),
            "day": np.array(["2020-02-29", "NaT", "1960-01-01"], "datetime64[ms]"),
            "moment": np.array(["2020-01-01T12:30", "NaT", "NaT"], "datetime64[ms]"),
            "lag": [1, 2, np.nan],
            "scaled": [-1.0, 0.0, 1.0],
            "labelled": pd.Categorical(["no", "yes", "no"], ["yes", "no"]),
        }
    )
    assert_frame_equal(mami.read(FILES / f"r_kinds_{sample}"), wanted, check_exact=True)


def test_numbers_become_text_as_in_r():
    numbers = [100.0, 1e5, 123456.0, 0.0001, 0.001, 0.1 + 0.2, -2.5e-10]
    assert list(map(number_text, numbers)) == ["100", "1e+05", "123456", "1e-04", "0.001", "0.3", "-2.5e-10"]


def test_amelia_settings():
    recipe = mami.read(FILES / "r_amelias.RData", object="a")._recipe
    assert (recipe.imputer, recipe.obstacles) == ("amelia", ())
    assert json.loads(json.dumps(recipe.settings)) == {
        "logs": ["z"],
        "noms": ["g"],
        "bounds": [[2, -np.inf, 3]],
        "priors": [[2, 2, 0.5, 0.1], [5, 3, 1, 2], [8, 3, 1, 2]],
        "tolerance": 1e-4,
        "intercs": False,
        "autopri": 0.05,
        "max_resample": 100,
        "startvals": 0,
        "emburn": [0, 0],
        "boot_type": "ordinary",
        "r_compat": True,
    }
    panel = mami.read(FILES / "amelia_freetrade.rds")._recipe.settings
    assert (panel["ts"], panel["cs"], panel["polytime"], panel["intercs"]) == ("year", "country", 2, True)
    assert mami.read(FILES / "r_amelias.RData", object="a_over")._recipe.obstacles == ("overimp",)


def test_mice_settings():
    recipe = mami.read(FILES / "r_workspace.RData")._recipe
    assert (recipe.imputer, recipe.obstacles) == ("mice", ())
    assert json.loads(json.dumps(recipe.settings)) == {
        "method": {"y": "", "x": "norm", "z": "pmm", "g": "logreg"},
        "predictorMatrix": {"y": ["x", "z", "g"], "x": ["y", "g"], "z": ["y", "x", "g"], "g": ["y", "x", "z"]},
        "visitSequence": ["y", "z", "g", "x"],
        "maxit": 2,
        "donors": 3,
        "r_compat": True,
    }


@pytest.mark.parametrize(
    ("name", "obstacles"),
    [
        *((name, []) for name in ("plain", "continued", "listed", "prefixed", "joined")),
        *((name, [name]) for name in ("where", "post", "ignore", "blocks", "blots", "formulas")),
        ("variable", ["donors"]),
        ("extra", ["ridge"]),
        ("method", ["method 'mean' for 'x'"]),
        ("converted", ["maxit = 0"]),
    ],
)
def test_any_mids_completes_as_in_r_and_names_what_cannot_be_redone(name, obstacles):
    found = mami.read(FILES / "r_mids.RData", object=name)
    long = pd.read_csv(FILES / "r_mids_long.csv")
    assert_sets(found, long[long["object"] == name].drop(columns="object"))
    assert [obstacle.partition(" (")[0] for obstacle in found._recipe.obstacles] == obstacles


@pytest.mark.parametrize(
    ("sample", "name"),
    [
        ("amelia_freetrade.rds", None),
        ("amelia_lung.rds", None),
        ("mids_birthwt.rds", None),
        *(("r_amelias.RData", name) for name in ("a", "a_matrix", "a_interval")),
        *(("r_mids.RData", name) for name in ("plain", "listed")),
    ],
)
def test_the_settings_impute_again(sample, name):
    found = mami.read(FILES / sample, object=name)
    again = getattr(mami, found._recipe.imputer)(found.original, m=1, seed=1, **found._recipe.settings).imputations[0]
    assert_frame_equal(again.isna(), found.imputations[0].isna())
    assert_frame_equal(plain(again).mask(found.original.isna()), plain(found.original))


def test_amelia_on_a_matrix():
    found = mami.read(FILES / "r_amelias.RData", object="a_matrix")
    assert_frame_equal(found.original, mami.read(FILES / "r_amelias.RData", object="d")[["y", "x", "z"]])
    assert not found.imputations[1].isna().any(axis=None)


def test_a_failed_imputation_is_left_out_with_a_warning():
    with pytest.warns(MamiWarning, match="1 of 2 imputations failed in R"):
        found = mami.read(FILES / "r_amelias.RData", object="a_failed")
    long = pd.read_csv(FILES / "r_amelia_long.csv")
    assert_sets(found, long[long[".imp"] == 2])
    assert len(found.notes) == 1


@pytest.mark.parametrize("sample", ["r_list_with_original.rds", "r_long.rds"])
def test_what_complete_returns(sample):
    found, mids = mami.read(FILES / sample), mami.read(FILES / "r_workspace.RData")
    for got, wanted in zip([found.original, *found], [mids.original, *mids], strict=True):
        assert_frame_equal(got, wanted)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        ("r_ascii.rds", {}, "saved as text"),
        ("r_ascii.RData", {}, "saved as text"),
        ("r_vector.rds", {}, "holds no data to analyse"),
        ("r_amelias.RData", {}, "several data sets: 'a', 'a_matrix'.*option object"),
        ("r_amelias.RData", {"object": "a_matrx"}, "Did you mean 'a_matrix'"),
        ("r_amelias.RData", {"object": "a_error"}, "Amelia returns when it stops"),
        ("r_long.rds", {"sheet": 2}, "sheet does not apply to an .rds file"),
    ],
)
def test_refusals(sample, options, message):
    with pytest.raises(MamiError, match=message):
        mami.read(FILES / sample, **options)


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


SEQUENCE = words(238, 2, 1, 9, 14) + b"compact_intseq" + words(254, 14, 3)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (words(19, 1) * 900 + words(254), "holds no data"),  # deep, as long formulas are, but sound
        (words(19, 1) * 9000 + words(254), "holds no data"),
        (words(19, 1) * 20000 + words(254), "nested at most 10,000 deep"),
        (words(14, 2**31 - 1), "cut short"),
        (words(16, -1), "cut short"),
        (words(255 + (7 << 8)), "refers to an object that is not there"),
        (words(99), "unknown type 99"),
        (SEQUENCE + struct.pack(">3d", 1e12, 1, 1) + words(254), "more cells than the limit"),
        (SEQUENCE + struct.pack(">3d", np.nan, 1, 1) + words(254), "sequence has no length"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_files_that_r_would_not_write(tmp_path, body, message):
    (tmp_path / "x.rds").write_bytes(HEADER + body)
    with pytest.raises(MamiError, match=message):
        mami.read(tmp_path / "x.rds")


def test_too_many_objects(monkeypatch):
    monkeypatch.setattr(limits, "MOST_R_OBJECTS", 100)
    with pytest.raises(MamiError, match="limit of 100 objects"):
        mami.read(FILES / "mids_birthwt.rds")


def test_every_truncation_is_refused():
    content = (FILES / "r_kinds_raw.rds").read_bytes()
    for size in range(0, len(content), 3):
        with pytest.raises(MamiError, match="cut short or damaged"):
            read_r(content[:size], Options(), [])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", ["r_kinds_gzip.rds", "r_workspace.RData", "r_list_with_original.rds"])
def test_changed_bytes_give_data_or_a_clear_error(sample):
    content = gzip.decompress((FILES / sample).read_bytes())
    rng = np.random.default_rng(3)
    read = 0
    for _ in range(150):
        changed = bytearray(content)
        changed[rng.integers(len(content))] = rng.choice([0, 1, 2, 10, 13, 14, 16, 19, 127, 254, 255])
        with contextlib.suppress(MamiError):
            read += len(read_r(bytes(changed), Options(), [])) > 0
    assert 0 < read < 150
