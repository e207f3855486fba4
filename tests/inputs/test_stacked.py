import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mami import MamiError, MamiWarning
from mami.inputs.stacked import from_frames, unstack

ROWS = 30


@pytest.fixture
def sets():
    """The original data, then three completed sets."""
    rng = np.random.default_rng(1)
    arm = pd.Categorical(rng.choice(["low", "high"], ROWS), ["low", "high"], ordered=True)
    original = pd.DataFrame({"y": rng.normal(size=ROWS), "x": rng.normal(size=ROWS), "arm": arm})
    original.loc[::4, "x"] = np.nan
    return [original, *(original.fillna({"x": pd.Series(rng.normal(size=ROWS))}) for _ in range(3))]


def stack(sets, marker, row_column=None, start=0):
    parts = [part.assign(**{marker: number}) for number, part in enumerate(sets, start)]
    if row_column:
        parts = [part.assign(**{row_column: part.index + 1}) for part in parts]
    return pd.concat(parts, ignore_index=True)


def assert_sets(found, sets):
    for got, wanted in zip([found.original, *found.imputations], sets, strict=True):
        assert_frame_equal(got, wanted)


@pytest.mark.parametrize("marker", [".imp", "imp", "_mi_m", "Imputation_", "_Imputation_", "_IMPUTATION_"])
def test_each_layout_splits_and_leaves_the_frame_alone(sets, marker):
    long = stack(sets, marker)
    before = long.copy()
    found = unstack(long)
    assert_sets(found, sets)
    found.imputations[0].iloc[0, 0] = 99
    assert_frame_equal(long, before)


@pytest.mark.parametrize("marker", [".imp", "imp"])
def test_without_set_zero_there_is_no_original(sets, marker):
    found = unstack(stack(sets[1:], marker, start=1))
    assert found.original is None
    assert_frame_equal(found.imputations[2], sets[3])


def test_rows_are_matched_by_their_id(sets):
    long = stack(sets, ".imp", ".id")
    shuffled = pd.concat([long[:ROWS], long[ROWS:].sample(frac=1, random_state=0)])
    assert_sets(unstack(shuffled), sets)
    assert_sets(unstack(shuffled.set_index([".imp", ".id"])), sets)


@pytest.mark.parametrize("style", ["flong", "mlong", "mlong without the flag"])
def test_stata_long_styles(sets, style):
    long = stack(sets, "_mi_m", "_mi_id")
    incomplete = np.tile(sets[0]["x"].isna(), len(sets))
    if style != "mlong without the flag":
        long["_mi_miss"] = np.where(long["_mi_m"] == 0, incomplete, np.nan)
    if style != "flong":
        long = long[(long["_mi_m"] == 0) | incomplete]
    assert_sets(unstack(long.sample(frac=1, random_state=0)), sets)
    with pytest.raises(MamiError, match="differ in size"):
        unstack(long[:-1])


def test_stata_wide_style(sets):
    wide = sets[0].assign(_mi_miss=sets[0]["x"].isna(), **{f"_{k}_x": sets[k]["x"] for k in (3, 1, 2)})
    assert_sets(unstack(wide), sets)


def test_spss_label_for_set_zero(sets):
    long = stack(sets, "Imputation_")
    long["Imputation_"] = pd.Categorical(long["Imputation_"]).rename_categories({0: "Original data"})
    assert_sets(unstack(long), sets)


def test_row_names_read_by_pandas_are_not_a_variable(sets):
    long = stack(sets, "imp")
    long.insert(0, "Unnamed: 0", long.index + 1)
    assert_sets(unstack(long), sets)


@pytest.mark.parametrize("imp", [[0, 1], [1, 2], [1, 2, 3], [0.5, 1.5], ["a", "b"], [1, 1], [1, 2, 2]])
def test_an_ordinary_column_called_imp_is_left_alone(imp):
    rng = np.random.default_rng(2)
    rare_events = pd.DataFrame(rng.random((120, 6)) < 0.05).assign(imp=np.repeat(imp, 120 // len(imp)))
    assert unstack(rare_events) is None
    assert unstack(rare_events.assign(y=rng.normal(size=120))) is None


def test_repeated_measurements_are_not_split(sets):
    before = sets[1].assign(patient=range(ROWS))
    with pytest.warns(MamiWarning, match="ordinary variable, since its groups differ in 'y'"):
        assert unstack(stack([before, before.assign(y=before["y"] + 1)], "imp")) is None


def test_completed_sets_counted_from_zero_are_all_kept(sets):
    found = unstack(stack(sets[1:], "imp"))
    assert found.original is None
    assert_frame_equal(found.imputations[0], sets[1])


def test_an_ordinary_table(sets):
    assert unstack(sets[0]) is None


@pytest.mark.parametrize("marker", [".imp", "imp"])
def test_a_set_cut_short_is_refused(sets, marker):
    with pytest.raises(MamiError, match="set 0 has 30 rows and set 3 has 28"):
        unstack(stack(sets, marker)[:-2])


def test_faulty_numbering_is_named(sets):
    long = stack(sets, ".imp", ".id")
    with pytest.raises(MamiError, match="row 3 holds 'nan'"):
        unstack(long.assign(**{".imp": long[".imp"].mask(long.index == 2)}))
    with pytest.raises(MamiError, match="no row belongs to a completed set"):
        unstack(long[:ROWS])
    with pytest.raises(MamiError, match="Sets 0 and 1 hold different values"):
        unstack(long.assign(**{".id": long[".id"].mask(long.index == ROWS, 999)}))
    with pytest.raises(MamiError, match="Keep one"):
        unstack(long.assign(Imputation_=1))


@pytest.mark.parametrize(
    ("marker", "row_column"), [("_imp", "_id"), ("_mj", "_mi"), ("X_mj", "X_mi"), ("_MULT_", None)]
)
def test_further_known_names(sets, marker, row_column):
    assert_sets(unstack(stack(sets, marker, row_column)), sets)


@pytest.mark.parametrize("marker", [".imp", "Imputation_", "_mj"])
def test_a_complete_set_zero_is_an_imputation(sets, marker):
    found = unstack(stack(sets[1:], marker))
    assert (len(found), found.original) == (3, None)


def test_a_set_zero_with_codes_for_missing_is_the_original(sets):
    found = unstack(stack([sets[0].fillna({"x": -99}), *sets[1:]], "Imputation_"))
    assert_sets(found, sets)
    assert "'-99' in 'x' as missing" in found.notes[0]


def test_a_row_column_that_marks_groups_is_kept(sets):
    visits = [part.assign(**{".id": np.arange(ROWS) // 3}) for part in sets]
    assert_sets(unstack(stack(visits, ".imp")), visits)


def test_frames_that_keep_their_numbering(sets):
    parts = [part for _, part in stack(sets, ".imp", ".id").groupby(".imp")]
    assert_sets(from_frames(parts), sets)
    separate = [part.assign(_mi_id=part.index)[::-1] for part in sets]
    assert_sets(from_frames([*separate[1:], separate[0].assign(_mi_miss=0)]), sets)


def test_a_score_computed_in_each_set_does_not_hide_them(sets):
    scored = [part.assign(score=part["x"] - part["x"].mean()) for part in sets[1:]]
    assert len(unstack(stack(scored, "imp", start=1))) == 3
