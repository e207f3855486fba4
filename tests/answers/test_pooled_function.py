"""`Imputations.pool()` and `shift(where=)`."""

import numpy as np
import pandas as pd
import pytest

import mami
from tests.bootstrap.checkpoints.make import incomplete

COLUMNS = ["Estimate", "Std.Error", "Lower CI", "Upper CI"]


@pytest.fixture(scope="module")
def imputed():
    frame = incomplete("x").assign(arm=np.arange(120) % 2, id=np.arange(120) // 3, count=np.arange(120) % 7)
    return mami.mice(frame.astype({"count": "Int64"}).assign(count=lambda d: d["count"].mask(d.index % 9 == 0)), seed=1)


def least_squares(frame):
    x = frame[["x", "z"]].assign(one=1.0)
    return pd.Series(np.linalg.lstsq(x, frame["y"], rcond=None)[0], x.columns)


@pytest.mark.parametrize(("df", "complete_df"), [("rubin", None), ("barnard-rubin", 117)])
def test_a_statsmodels_fit_equals_the_full_model(imputed, df, complete_df):
    smf = pytest.importorskip("statsmodels.formula.api")
    pooled = imputed.pool(lambda frame: smf.ols("y ~ x + z", frame).fit(), CI=0.9, complete_df=complete_df)
    full = mami.mami("y ~ x + z", imputed, method="full", CI=0.9, df=df).coefficients_full
    np.testing.assert_allclose(pooled[COLUMNS], full[COLUMNS], rtol=1e-8)
    assert "Rubin's rules" in pooled.to_markdown()


def test_a_lifelines_fit_equals_the_full_model():
    lifelines = pytest.importorskip("lifelines")
    lung = mami.datasets.lung_imputed()

    def cox(frame):
        data = frame[["time", "age", "wt.loss"]].astype(float).assign(dead=frame["status"] == frame["status"].max())
        return lifelines.CoxPHFitter().fit(data, "time", "dead", fit_options={"precision": 1e-12, "r_precision": 1e-15})

    full = mami.mami("Surv(time, status) ~ age + wt.loss", lung, method="full", report_exp=True).coefficients_full
    pooled = lung.pool(cox, report_exp=True)
    limits = ["Estimate", "Lower CI", "Upper CI"]
    np.testing.assert_allclose(pooled[limits], full[limits], rtol=1e-6)


def test_every_form_of_estimates_and_variances_gives_rubins_table(imputed):
    means = np.array([frame[["x", "z"]].mean() for frame in imputed])
    within = np.mean([frame[["x", "z"]].var() / 120 for frame in imputed], axis=0)
    expected = np.column_stack([means.mean(axis=0), np.sqrt(within + 1.2 * means.var(axis=0, ddof=1))])
    forms = [
        lambda d: (d.mean(), d.var() / 120),
        lambda d: (d.mean().to_dict(), (d.var() / 120).iloc[::-1].to_dict()),
        lambda d: (d.mean(), d.cov().iloc[::-1, ::-1] / 120),
        lambda d: (d.mean().to_numpy(), d.cov().to_numpy() / 120),
        lambda d: pd.DataFrame({"Estimate": d.mean(), "Std.Error": d.sem()}),
    ]
    for form in forms:
        pooled = imputed.pool(lambda frame, form=form: form(frame[["x", "z"]]))
        np.testing.assert_allclose(pooled[COLUMNS[:2]], expected)


def test_its_bootstrap_is_that_of_the_full_model(imputed):
    changed = imputed.shift(x=1, where="arm == 1")
    full = mami.mami("y ~ x + z", changed, method="full", inference="+boot", B=12, seed=4)._fitted.main.draws
    pooled = changed.pool(least_squares, B=12, seed=4)
    assert list(pooled) == ["Estimate", "Boot Lower CI", "Boot Upper CI", "Boot Std.Error"]
    np.testing.assert_allclose(pooled.iloc[:, 1:].T, full.summary(0.95)[[0, 1, 3]][:, [1, 2, 0]])
    assert "95% bootstrap CI" in pooled.to_markdown()


@pytest.mark.parametrize("derive", [False, True])
def test_a_resample_has_the_types_of_the_data_and_whole_groups_under_new_labels(imputed, derive):
    if derive:
        imputed = imputed.transform(
            lambda frame: frame.assign(high=frame["x"] > 0, size=frame.groupby("id")["y"].transform("size") * 0)
        )

    def checked(frame):
        assert frame.dtypes.equals(imputed.imputations[0].dtypes)
        assert frame.notna().all(axis=None)
        assert (frame.groupby("id").size() == 3).all()
        return frame["y"].mean()

    pooled = imputed.pool(checked, B=40, id="id")
    assert not pooled._presentation.notes
    assert pooled["Boot Lower CI"].item() < pooled["Estimate"].item() < pooled["Boot Upper CI"].item()


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (least_squares, {}, "no variances"),
        (lambda d: ({f"at {d['x'].sum():.3f}": 1.0}, [1.0]), {}, "'at .*only one of imputations 1 and 2"),
        (lambda d: ({"a": 1.0}, {"b": 1.0}), {}, "estimates of 'a', but variances of 'b'"),
        (lambda d: ({"a": np.nan}, [1.0]), {}, "'a' has no finite"),
        (lambda d: ({"a": 1.0}, [-1.0]), {}, "'a' has no finite"),
        (lambda d: d["nothing"], {}, "failed in imputation 1 with KeyError"),
        (lambda d: None, {}, "returned a NoneType"),
        (lambda d: d, {}, "returned a DataFrame"),
        ("mean", {}, "takes a function"),
        (least_squares, {"id": "id"}, "Pass B="),
    ],
)
def test_what_cannot_be_pooled_is_refused(imputed, function, options, words):
    with pytest.raises(mami.MamiError, match=words):
        imputed.pool(function, **options)


def test_standard_errors_in_place_of_variances_show_beside_the_bootstrap(imputed):
    with pytest.warns(mami.MamiWarning, match="not standard errors"):
        imputed.pool(lambda frame: (frame["x"].mean(), frame["x"].sem()), B=40)


def test_shift_moves_only_the_imputed_cells_of_the_rows_that_meet_the_condition(imputed):
    moved = imputed.original["x"].isna() & (imputed.original["arm"] == 1)
    for before, after in zip(imputed, imputed.shift(x=-2, where="arm == 1"), strict=True):
        np.testing.assert_allclose(after["x"] - before["x"], -2.0 * moved, atol=1e-12)


@pytest.mark.parametrize(
    ("where", "words"),
    [("x > 0", "differs between.*'x'"), ("!is.na(x)", "nothing was imputed"), ("arms == 1", "arms"), (True, "as text")],
)
def test_shift_refuses_a_condition_that_it_cannot_use(imputed, where, words):
    with pytest.raises(mami.MamiError, match=words):
        imputed.shift(x=1, where=where)
