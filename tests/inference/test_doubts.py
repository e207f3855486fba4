"""A doubt gets a note, a clean analysis none, and what an imputation cannot estimate is not pooled."""

import numpy as np
import pandas as pd
import pytest

import mami


def sample(n=300, seed=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    return frame.assign(
        y=frame["x"] + rng.normal(size=n),
        time=rng.exponential(size=n),
        event=rng.binomial(1, 0.8, n),
        count=rng.poisson(np.exp(1 + 0.3 * frame["x"])),
        spread=rng.negative_binomial(2, 0.3, n),
    )


def notes_of(formula, data, **call):
    return " ".join(mami.mami(formula, data, **call).notes)


@pytest.mark.parametrize(
    ("formula", "groups", "note"),
    [
        ("Surv(time, event) ~ x + cluster(g)", np.arange(300) % 6, "only 6 groups. Robust"),
        ("Surv(time, event) ~ x + cluster(g)", np.maximum(np.arange(300), 270), "hold most rows"),
        ("Surv(time, event) ~ x + I(g < 2) + cluster(g)", np.arange(300) % 30, "fewer than 3 clusters"),
        ("Surv(time, event) ~ x + frailty(g)", np.arange(300) % 3, "only 3 groups, too few"),
        ("y ~ x + (1 | g)", np.arange(300) % 3, "only 3 groups, too few"),
        ("y ~ x + I(g < 4) + (1 | g)", np.arange(300) % 8, "only 8 groups, too few"),
    ],
)
def test_few_groups(formula, groups, note):
    assert note in notes_of(formula, sample().assign(g=groups))


def test_enough_groups_get_no_note():
    frame = sample().assign(g=np.arange(300) % 30)
    assert not notes_of("Surv(time, event) ~ x + I(g < 15) + cluster(g)", frame)
    assert not notes_of("y ~ x + (1 | g)", frame.assign(g=frame["g"] % 8, y=frame["y"] + frame["g"] % 8))


@pytest.mark.parametrize("call", [{}, {"method": "MS.criterion"}, {"criterion": "BIC+"}, {"method": "LASSO"}])
def test_overdispersion(call):
    assert "overdispersed" in notes_of("spread ~ x + z", sample(), model="poisson", **call)
    assert "overdispersed" not in notes_of("count ~ x + z", sample(), model="poisson", **call)


def test_overdispersion_that_the_model_allows_for():
    rng = np.random.default_rng(1)
    frame = sample().assign(g=np.arange(300) % 30)
    frame["count"] = rng.poisson(np.exp(1 + rng.normal(size=30)[frame["g"]]))
    assert "overdispersed" in notes_of("count ~ x", frame, model="poisson")
    assert not notes_of("count ~ x", frame, model="poisson", id="g")
    assert not notes_of("count ~ x", frame, model="poisson", criterion="QAIC")
    assert "overdispersed" in notes_of("spread ~ x", frame, model="poisson", id="g")


def test_small_poisson_samples_are_seldom_called_overdispersed():
    noted = [bool(notes_of("count ~ x + z", sample(25, seed), model="poisson")) for seed in range(60)]
    assert sum(noted) <= 1


def test_one_imputation():
    frame = sample()[["y", "x", "z"]]
    frame.loc[:99, "x"] = np.nan
    once = mami.mice(frame, m=1, seed=1)
    assert "only one imputation" in notes_of("y ~ x", frame, imputer="amelia", m=1, seed=1)
    assert "'x' (100)" in notes_of("y ~ x", once)
    assert "only one imputation" in notes_of("y ~ x", once.imputations, X_org=frame)
    assert not notes_of("y ~ z", once)


@pytest.mark.parametrize("method", ["MA.criterion", "MS.criterion"])
def test_a_small_sample_points_to_barnard_and_rubin(method):
    frame = sample(16)[["y", "x", "z"]]
    frame.loc[:1, "x"] = np.nan
    imputed = mami.mice(frame, seed=1)
    assert "df='barnard-rubin'" in notes_of("y ~ x + z", imputed, method=method)
    assert not notes_of("y ~ x + z", imputed, method=method, df="barnard-rubin")


def test_the_bundled_analyses_have_no_notes():
    assert not notes_of("lpsa ~ .", mami.datasets.prostate())
    assert not notes_of("low ~ .", mami.datasets.birthwt(), model="binomial")
    assert not notes_of("Surv(time, status) ~ age + sex + ph.ecog + wt.loss", mami.datasets.lung_imputed())


@pytest.mark.parametrize("rare", ["III", "0"])  # "0" is the reference level
@pytest.mark.parametrize("holding", [1, 2])
def test_a_level_is_pooled_over_the_imputations_that_have_it(rare, holding):
    frame = sample().assign(stage=["I", "II"] * 150)
    frame.loc[:5, "y"] += 5
    sets = [frame.copy() for _ in range(5)]
    for number in range(holding):
        sets[-1 - number].loc[: 2 + number, "stage"] = rare
    got = mami.mami("y ~ x + stage", sets)
    right = mami.mami("y ~ x + stage", sets[-holding:])
    label = got.summary().index[-1]
    for table in ("coefficients_full", "coefficients_ma", "coefficients_s"):
        np.testing.assert_allclose(getattr(got, table).loc[label], getattr(right, table).loc[label])
    np.testing.assert_allclose(np.diag(got.vcov()), got.coefficients_ma["Std.Error"] ** 2)
    assert np.linalg.eigvalsh(got.vcov()).min() > 0
    assert f"as few as {holding} of 5" in " ".join(got.notes)


def test_events_out_of_trials_can_be_overdispersed():
    rng = np.random.default_rng(1)
    frame = sample(60).assign(plain=rng.binomial(20, 0.3, 60), wide=rng.binomial(20, rng.beta(2, 4, 60)))
    assert "model='quasibinomial'" in notes_of("cbind(wide, 20 - wide) ~ x", frame, model="binomial")
    assert not notes_of("cbind(plain, 20 - plain) ~ x", frame, model="binomial")
    assert not notes_of("cbind(wide, 20 - wide) ~ x", frame, model="quasibinomial")


@pytest.mark.parametrize("call", [{"model": "negbin"}, {"model": "quasipoisson"}, {"model": "poisson", "robust": True}])
def test_the_advice_on_overdispersion_leads_to_no_note(call):
    assert not notes_of("spread ~ x + z", sample(), **call)


@pytest.mark.parametrize(
    ("call", "df"),
    [({"robust": True}, 299), ({"robust": True, "id": "g"}, 29), ({"survey_strata": "h", "id": "unit"}, 20)],
)
def test_robust_intervals_take_units_less_strata(call, df):
    rows = np.arange(300)
    frame = sample().assign(g=rows % 30, h=rows % 10, unit=rows % 30 // 10)
    assert (mami.mami("y ~ x + z", frame, **call).tidy()["df"] == df).all()
    assert (mami.mami("y ~ x + z", [frame, frame.assign(x=frame["x"] * 1.01)], **call).tidy()["df"] < df).all()


def test_a_survey_of_few_units():
    unit = np.arange(300) % 30
    frame = sample().assign(unit=unit // 10, h=unit % 10, size=np.sqrt(unit))
    survey = {"id": "unit", "survey_strata": "h"}
    assert not notes_of("y ~ x", frame, **survey)
    assert "'size' varies only between the groups of 'unit', which give 20" in notes_of("y ~ x + size", frame, **survey)


def test_a_thin_reference_level_under_robust_errors():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"y": rng.normal(size=102), "f": ["a", "a", *["b", "c"] * 50]})
    (note,) = mami.mami("y ~ f", data, robust=True).notes
    assert "'factor(f)' sets fewer than 3 rows against the rest" in note
