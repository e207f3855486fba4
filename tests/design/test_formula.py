"""Formulas and options describe the same model, and read as in R."""

import inspect

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from mami.design.expression import Name, deparse, parse
from tests.oracle import assert_same_numbers
from tests.reference import load


def labels(formula, data="birthwt", **options):
    return list(mami.mami(formula, data=load(data), method="MS.criterion", **options).coefficients_full.index)


def test_arguments_are_rs_in_order():
    positional = [p for p in inspect.signature(mami.mami).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert {p.name: p.default for p in positional[1:]} == (expected := {
        "missing_data": "imputed", "model": "gaussian", "outcome": 1, "id": None, "method": "MA.criterion",
        "criterion": "AIC", "kfold": 5, "cvr": False, "inference": "standard", "B": 20, "X_org": None, "CI": 0.95,
        "var_remove": None, "aweights": None, "add_factor": None, "add_interaction": None, "add_transformation": None,
        "add_stratum": None, "ncores": 1, "candidate_models": "all", "screen": 0, "report_exp": False,
        "print_time": False, "print_warnings": True,
    })  # fmt: skip
    assert [p.name for p in positional] == ["X", *expected]


def test_both_routes_give_one_specification():
    lung = load("lung_imp")
    by_options = mami.mami(
        lung, model="cox", outcome=[2, 3], id="inst", add_stratum="sex", add_factor="ph.ecog", seed=1,
        add_interaction=[("wt.loss", "age")], **{"var.remove": [7, 8, "meal.cal"], "add.transformation": "age^2"},
    )  # fmt: skip
    formula = "Surv(time, status) ~ age + C(ph.ecog) + wt.loss + wt.loss:age + I(age**2) + strata(sex) + cluster(inst)"
    by_formula = mami.mami(formula, data=lung, seed=1)
    assert by_options.setup == by_formula.setup
    assert by_options.coefficients_ma.equals(by_formula.coefficients_ma)
    assert by_options.coefficients_s.equals(mami.mami(lung, formula=by_options.setup.formula).coefficients_s)
    with pytest.raises(AttributeError, match="read-only"):
        by_formula.setup.seed = 2


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("low ~ . - ftv - ui - ht - ptl", "(Intercept) age lwt race smoke"),
        ("low ~ smoke*age + lwt", "(Intercept) smoke age lwt smoke:age"),
        ("low ~ (age + lwt + ui)^2 - age:ui", "(Intercept) age lwt ui age:lwt lwt:ui"),
        ("low ~ age + age**2 + np.log(lwt) + {lwt/2}", "(Intercept) age I(age^2) log(lwt) I(lwt/2)"),
        (
            "low ~ factor(race)/age",
            "(Intercept) factor(race)2 factor(race)3 factor(race)1:age factor(race)2:age factor(race)3:age",
        ),
        ("low ~ 0 + factor(race) + factor(ui)", "factor(race)1 factor(race)2 factor(race)3 factor(ui)1"),
        ("low ~ `age` + offset(log(lwt)) - 1", "age"),
    ],
)
def test_labels(formula, expected):
    assert labels(formula) == expected.split()


def test_poly_and_aliased_products_equal_r():
    # lm(lpsa ~ poly(age, 2) + svi * factor(gleason) + lcp, prostate, weights = lweight)
    fit = mami.mami("lpsa ~ poly(age, 2) + svi*factor(gleason) + lcp", data=load("prostate"), aweights="lweight")
    full = fit.coefficients_full
    assert_allclose(full.loc["poly(age, 2)2"].iloc[:2], [1.2068282, 0.91127666], 1e-6)
    assert_allclose(full.loc["svi:factor(gleason)7"].iloc[:2], [1.5720346, 0.86275353], 1e-6)
    assert (full.loc["svi:factor(gleason)9"] == 0).all()


def test_expressions_follow_rs_precedence():
    births = load("birthwt")
    age, lwt = births["age"], births["lwt"]
    births["a"], births["b"], births["c"] = (
        -(age**2) + lwt / 2 * age,
        (age > 25) & ~(lwt < 120),
        (age - age.mean()) / age.std(),
    )
    written = mami.mami("ftv ~ I(-age^2 + lwt/2*age) + I(age > 25 & !lwt < 120) + scale(age)", data=births)
    assert_same_numbers(written, mami.mami("ftv ~ a + b + c", data=births))


def test_new_data_get_the_training_levels_and_transformations():
    births = load("birthwt")
    fit = mami.mami("lwt ~ poly(age, 2) + factor(race) + scale(ftv) + offset(ui)", data=births)
    rows = births.index[births["race"] == 3][:2]
    new = births.loc[rows, ::-1].drop(columns="lwt").astype({"race": str})
    pd.testing.assert_frame_equal(fit.predict(new), fit.predict().loc[rows])
    assert fit.predict(new.assign(age=[np.nan, 20]))["Estimate"].isna().tolist() == [True, False]
    with pytest.raises(mami.MamiError, match=r"factor\(race\) has the level '7'"):
        fit.predict(new.assign(race=7))
    with pytest.raises(mami.MamiError, match="lack the column 'age'"):
        fit.predict(new.drop(columns="age"))


def test_terms_are_found_under_their_other_names():
    common = {"data": load("birthwt", ["race"]), "model": "binomial"}
    formula = "low ~ race*smoke + age + I(age^2)"
    for options in (
        {"fixed": "smoke:race"},
        {"fixed": [("race", "smoke")]},
        {"subset": "{smoke:factor(race)}"},
        {"subset": lambda terms: "smoke:race" in terms and {"race"} <= terms},
    ):
        fit = mami.mami(formula, **common, **options)
        assert fit.n_models == [4]
        assert fit.variable_importance["factor(race):smoke"] == pytest.approx(1)
    assert mami.mami(formula, **common, subset="dc(age, I(age ^ 2))").n_models == [15]


def test_every_form_of_x():
    sets = load("birthwt_imp")
    long = pd.concat(sets, keys=range(1, 6), names=[".imp"]).reset_index(0)
    expected = mami.mami(sets, model="binomial")
    for form in (long, dict(zip("abcde", sets, strict=True)), [sets[0], *(one.iloc[:, ::-1] for one in sets[1:])]):
        assert_same_numbers(mami.mami(form, model="binomial"), expected, 0, 0)
    single = [mami.mami(sets[0], how, "binomial") for how in ("imputed", "none", "CC")]
    assert single[0].coefficients_ma.equals(single[1].coefficients_ma)
    assert single[0].coefficients_ma.equals(single[2].coefficients_ma)


@given(st.text(max_size=12))
def test_any_name_survives_quoting(name):
    assert parse(deparse(Name(name)), "test") == Name(name)


def test_a_thousand_terms():
    tree = parse("y ~ " + " + ".join(f"x{i}" for i in range(1000)), "formula")
    assert len(tree.arguments[1].arguments) == 1000
