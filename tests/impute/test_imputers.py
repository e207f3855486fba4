import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.preprocessing import StandardScaler

import mami
from mami.api.imputations import as_public
from mami.impute.imputers import impute, prepare_imputer
from mami.inputs.imputations import Recipe
from mami.inputs.table import take_rows, to_table
from tests.imputation_cases import assert_completes, cells, normal_frame, typed_frame

pytestmark = pytest.mark.filterwarnings("error")  # these run in workers, where nothing may be warned


def hot_deck(frame, m, rng):
    def complete():
        result = frame.copy()
        for name in frame:
            gaps = frame[name].isna().to_numpy()
            result.loc[gaps, name] = frame[name].array[rng.choice(np.flatnonzero(~gaps), gaps.sum())]
        return result

    return [complete() for _ in range(m)]


SOURCES = pytest.mark.parametrize(
    "source",
    ["amelia", "mice", IterativeImputer(sample_posterior=True, max_iter=1), hot_deck],
    ids=["amelia", "mice", "sklearn", "function"],
)


def run(imputer, table, rows, m=2, seed=1):
    return imputer(take_rows(table, rows), rows, m, np.random.default_rng(seed))


@SOURCES
def test_a_frame_of_every_type_is_completed(source):
    frame = typed_frame()
    now_real = () if source in ("mice", hot_deck) else ("count", "score")
    imputed = impute(frame, source, 2, seed=1)
    assert_completes(imputed, frame, now_real)
    assert (cells(imputed, "real $")[0] != cells(imputed, "real $")[1]).any()


@SOURCES
def test_resamples_keep_their_codes_in_threads_and_after_pickling(source):
    frame = typed_frame()[["real $", "flag", "group", "grade", "whole"]]
    table, imputer = to_table(frame), prepare_imputer(source, frame)
    rows = np.random.default_rng(0).integers(150, size=150)
    expected = run(imputer, table, rows)
    with ThreadPoolExecutor(2) as pool:
        others = list(
            pool.map(lambda one: run(one, table, rows), [imputer, imputer, pickle.loads(pickle.dumps(imputer))])
        )
    for name, column in take_rows(table, rows).items():
        complete, seen = expected[1][name], ~np.isnan(column.values)
        assert (complete.kind, complete.levels) == (column.kind, column.levels)
        assert np.isfinite(complete.values).all()
        np.testing.assert_array_equal(complete.values[seen], column.values[seen])
        for other in others:
            np.testing.assert_array_equal(other[1][name].values, complete.values)


@SOURCES
def test_a_complete_resample_is_copied(source):
    frame = normal_frame()
    completed = run(prepare_imputer(source, frame), to_table(frame), np.arange(100, 200), m=3)
    assert len(completed) == 3
    np.testing.assert_array_equal(completed[2]["a"].values, frame["a"][100:])


@SOURCES
def test_a_vanished_level_and_a_constant_column_are_still_imputed(source):
    frame = normal_frame()
    frame["level"] = pd.Categorical(["rare", *np.random.default_rng(0).choice(["x", "y"], 199)], ["rare", "x", "y"])
    frame["event"] = (np.arange(200) == 0) * 1.0
    frame["dose"] = np.where(np.arange(200) == 1, 0.3, 0.1)
    frame.loc[150:160, "level"] = frame.loc[165:170, "event"] = frame.loc[175:180, "dose"] = np.nan
    for complete in run(prepare_imputer(source, frame), to_table(frame), np.arange(2, 200)):
        assert set(complete["level"].values) == {1, 2}
        assert set(complete["event"].values) == {0}
        np.testing.assert_allclose(complete["dose"].values, 0.1, atol=1e-3)
        assert np.abs(complete["a"].values).max() < 5


@pytest.mark.parametrize("source", ["amelia", "mice", IterativeImputer(sample_posterior=True, max_iter=1)])
def test_a_resample_with_an_empty_column_breaks_down_by_name(source):
    frame = normal_frame()
    with pytest.raises(mami.MamiError, match="'a' has no observed value"):
        run(prepare_imputer(source, frame), to_table(frame), np.arange(200) % 40)


def test_priors_follow_their_rows():
    frame = normal_frame()
    imputer = prepare_imputer(Recipe("amelia", {"priors": [[3.0, 1.0, 2.5, 1e-4]], "r_compat": True}), frame)
    rows = np.concatenate([np.arange(200)[::-1], [2]])
    values = run(imputer, to_table(frame), rows)[0]["a"].values
    np.testing.assert_array_equal(np.abs(values - 2.5) < 1e-3, rows == 2)


def test_panel_resamples_are_imputed():
    frame = mami.datasets.freetrade()
    settings = {"ts": "year", "cs": "country", "lags": "tariff", "polytime": 1, "intercs": True, "empri": 2}
    rows = np.flatnonzero(frame["country"] != "SriLanka")
    complete = run(prepare_imputer(Recipe("amelia", settings), frame), to_table(frame), rows)[0]
    assert np.abs(complete["tariff"].values).max() < 200


def test_amelia_by_name_chooses_a_role_for_each_column():
    frame = typed_frame()[["real $", "group", "grade", "whole"]].reset_index(drop=True)
    frame["outcome"] = (frame["real $"] > 0).mask(np.arange(150) < 20).astype(float)
    frame = frame.assign(
        number=range(150), name=[f"p{i}" for i in range(150)], day=pd.date_range("2020", periods=150), one=1
    )
    imputed = impute(frame, "amelia", 2, seed=1)
    settings = imputed._recipe.settings
    assert (settings["idvars"], settings["noms"], settings["ords"]) == (
        ["number", "name", "day", "one"],
        ["group", "outcome"],
        ["grade"],
    )
    assert set(cells(imputed, "outcome").ravel()) == {0, 1}
    assert all(f"'{name}'" in " ".join(imputed.notes) for name in settings["idvars"])


def test_a_function_gets_the_original_types_and_the_new_group_labels():
    frame = typed_frame()
    given = []

    def spy(data, m, rng):
        given.append(data.copy())
        completed = hot_deck(data, m, rng)
        data.iloc[:, 0] = 0.0
        return completed

    rows = np.arange(150) // 2
    table = take_rows(to_table(frame), rows)
    table["whole"] = replace(table["whole"], values=table["whole"].values[::-1].copy())
    prepare_imputer(spy, frame)(table, rows, 1, np.random.default_rng(1))
    expected = frame.iloc[rows].reset_index(drop=True)
    pd.testing.assert_frame_equal(given[0], expected.assign(whole=expected["whole"].to_numpy()[::-1]))
    pd.testing.assert_frame_equal(frame, typed_frame())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("ameila", "Did you mean 'amelia'"),
        (3, "imputer must be"),
        (IterativeImputer, "Pass an instance"),
        (SimpleImputer(), "draws nothing.*sample_posterior=True"),
        (KNNImputer(), "draws nothing"),
        (IterativeImputer(tol=10), "draws nothing"),
        (SimpleImputer(add_indicator=True), "must return the columns"),
        (StandardScaler(), "every missing value filled"),
        (Recipe("mice", {}, ("post", "blocks")), "post, blocks. Pass imputer="),
        (lambda data, m, rng: data, "a list of data frames, not a DataFrame"),
        (lambda data, m, rng: [data], "1 data frame, but m=2"),
        (lambda data, m, rng: [data.to_numpy()] * m, "not a ndarray"),
        (lambda data, m, rng: [data.dropna()] * m, "149 rows for 200"),
        (lambda data, m, rng: [data.drop(columns="c")] * m, "added or dropped 'c'"),
        (lambda data, m, rng: [data.fillna(0)[::-1]] * m, "changed observed values of 'a'"),
        (lambda data, m, rng: [data.fillna(np.inf)] * m, "infinite values into 'a'"),
        (lambda data, m, rng: [data.astype(object).where(data.notna(), "?")] * m, r"put '\?' into 'a'"),
        (lambda data, m, rng: 1 / 0, "failed with ZeroDivisionError"),
    ],
)
def test_an_unfit_imputer_is_refused(source, message):
    with pytest.raises(mami.MamiError, match=message):
        impute(normal_frame(), source, 2, seed=1)


def test_equal_imputations_from_a_function_get_a_note():
    imputed = impute(normal_frame(), lambda data, m, rng: [data.fillna(data.mean())] * m, 2, seed=1)
    assert "equal imputations" in imputed.notes[0]


def test_the_plot_shows_observed_and_imputed_shares():
    frame = typed_frame().rename(columns={"group": r"$\bad{$"})
    imputed = as_public(impute(frame, hot_deck, 3, seed=1))
    figure = imputed.plot(["real $", r"$\bad{$", "grade"])
    figure.canvas.draw()
    assert [axes.get_title() for axes in figure.axes] == [
        f"{name} (12 missing)" for name in ("real $", r"$\bad{$", "grade")
    ]
    observed, drawn = ([bar.get_height() for bar in bars] for bars in figure.axes[2].containers)
    np.testing.assert_allclose(observed, frame["grade"].value_counts(normalize=True, sort=False))
    np.testing.assert_allclose(drawn, [(cells(imputed, "grade") == level).mean() for level in ("low", "mid", "high")])
    assert [patch.get_data().values.sum() for patch in figure.axes[0].patches] == pytest.approx([1, 1])
    plt.close(figure)
    with pytest.raises(mami.MamiError, match="nothing was imputed in 'whole'"):
        imputed.plot("whole")
    with pytest.raises(mami.MamiError, match="without the original data"):
        replace(imputed, original=None).plot()
