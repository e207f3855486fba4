"""Splines, factors and absorbed terms: their candidates, their learning, and bad input."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.inputs.table import take_rows, to_table, to_tables
from tests.oracle import assert_same_numbers
from tests.reference import SHIPPED, load

BIRTHS = load("birthwt")
SPLINES = ["rcs(age, 4)", "ns(age, 3)", "bs(age, df = 5)", "bs(age, knots = 25, degree = 1)"]


def fitted(side, data=BIRTHS, **options):
    return mami.mami(f"lwt ~ {side}", data=data, **options)


def coding_of(side, frames):
    tables = to_tables(frames)
    return learn_coding(model_from_formula(f"low ~ {side}", tables[0], "gaussian"), tables)


@pytest.mark.parametrize("spline", SPLINES)
def test_beside_its_line_a_spline_gives_none_a_line_or_the_curve(spline):
    both = fitted(f"{spline} + age")
    alone = fitted(spline)
    assert not both.notes
    assert_allclose(sorted(both.models()["AIC"]), sorted([*alone.models()["AIC"], aic_of_the_line()]))
    new = pd.DataFrame({"age": [5, 20, 60]})
    assert_allclose(both.predict(new, which="full"), alone.predict(new, which="full"))


def aic_of_the_line():
    return fitted("age", fixed="age").models()["AIC"].iloc[0]


@pytest.mark.parametrize("spline", SPLINES)
def test_the_line_beside_a_spline_is_the_slope_at_the_youngest_age(spline):
    fit = fitted(f"age + {spline}")
    start = BIRTHS["age"].min()
    step = 1e-6
    predicted = fit.predict(pd.DataFrame({"age": [start, start + step]}), which="full", interval=False)
    assert np.diff(predicted)[0] / step == pytest.approx(fit.coefficients_full["Estimate"]["age"], rel=1e-4)


def test_a_curve_in_an_interaction_needs_the_line_in_it():
    fit = fitted("(age + ns(age, 2))*smoke")
    assert fit.n_models == [9]
    assert_allclose(fit.predict(which="full"), fitted("ns(age, 2)*smoke").predict(which="full"))
    assert fitted("I(age/10) + ns(age/10, 2)").n_models == [3]


def test_terms_by_options_equal_the_formula():
    terms = ["rcs(age, 4)", "cut(ftv, c(-Inf, 0, Inf))", 'relevel(factor(race), ref = "3")']
    data = BIRTHS[["lwt", "age", "ftv", "race"]]
    by_options = mami.mami(data, var_remove=["ftv", "race"], add_transformation=terms, fixed="race", seed=1)
    assert by_options.setup == fitted(" + ".join(["age", *terms]), fixed="race", seed=1).setup
    assert fitted(" + ".join(terms), subset="!cut(ftv,c(-Inf,0,Inf))").n_models == [4]


@pytest.mark.parametrize("term", ["ns(lwt, 3)", "rcs(lwt, 4)", "cut(lwt, quantile(lwt), include.lowest = T)"])
def test_knots_come_from_all_imputations_and_are_saved(term, tmp_path):
    sets = load("birthwt_imp")
    learned = coding_of(term, sets).learned
    assert learned != coding_of(term, sets[:1]).learned
    for key, values in coding_of(term, sets[::-1]).learned.items():
        assert_allclose(values, learned[key])
    fit = mami.mami(f"low ~ smoke + {term}", data=sets, model="binomial")
    fit.save(tmp_path / "fit.mami")
    assert_allclose(mami.load(tmp_path / "fit.mami").predict(sets[0][:3]), fit.predict(sets[0])[:3])


@pytest.mark.parametrize(
    "term",
    [
        "as.numeric(group)",
        'relevel(group, ref = "b")',
        'factor(race, labels = c("white", "black", "other"))',
        "interaction(group, smoke)",
        'I(group %in% c("a", "b"))',
        'I(grade >= "mid")',
        "cut(age, 3)",
        "age:is_smoker",
    ],
)
def test_one_new_row_is_coded_as_it_was_among_all(term):
    data = BIRTHS.assign(
        group=BIRTHS["race"].map({1: "a", 2: "b", 3: "c"}),
        grade=pd.Categorical.from_codes(BIRTHS["race"] - 1, ["low", "mid", "high"], ordered=True),
        is_smoker=BIRTHS["smoke"] == 1,
    )
    fit = fitted(term, data)
    everyone = fit.predict()
    for race in (3, 1):
        row = data[data["race"] == race][:1].astype({"grade": str, "is_smoker": int})
        assert_allclose(fit.predict(row), everyone.loc[row.index])


def test_the_terms_of_one_column_can_be_remade_alone():
    coding = coding_of("age*factor(race) + rcs(age, 3) + lwt", [BIRTHS])
    table = to_table(BIRTHS)
    rows = np.array([3, 3, 100])
    terms = coding.terms_using("age")
    remade = coding.columns_of_terms(take_rows({name: table[name] for name in ("age", "race")}, rows), terms)
    assert_allclose(np.vstack(remade), coding.matrix(table)[np.isin(coding.layout.term_of, terms)][:, rows])


def test_a_long_chain_of_conditions():
    flags = pd.DataFrame(np.random.default_rng(1).random((len(BIRTHS), 60)) < 0.01, BIRTHS.index).add_prefix("c")
    data = flags.assign(lwt=BIRTHS["lwt"], any=flags.any(axis=1))
    assert_same_numbers(fitted(f"I({' | '.join(flags)})", data), fitted("any", data))


def test_candidates_that_recode_a_factor_get_one_note():
    fit = fitted("factor(race):age + factor(smoke):age", print_warnings=False)
    assert len(fit.notes) == 1
    assert "do not mean the same" in fit.notes[0]


def test_what_strata_absorb():
    lung = load("lung_imp")
    crossed = mami.mami("Surv(time, status) ~ age*factor(sex) + strata(sex)", data=lung, fixed="sex")
    assert not crossed.notes
    columns = [one[["time", "status", "age", "sex"]] for one in lung]
    by_options = mami.mami(columns, model="cox", outcome=[1, 2], add_stratum="sex", add_interaction=("age", "sex"))
    assert_same_numbers(by_options, crossed)
    assert_same_numbers(mami.mami(crossed.setup.formula, data=lung), crossed)
    with pytest.warns(mami.MamiWarning, match="Constant within each stratum.*'sex'"):
        assert mami.mami("Surv(time, status) ~ age + sex + strata(sex)", data=lung).n_models[0] == 2
    with pytest.raises(mami.MamiError, match="No term is left"):
        mami.mami("Surv(time, status) ~ sex + strata(sex)", data=lung)


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("rcs(smoke, 3)", "smoke has too few distinct values"),
        ("ns(race, 3)", "race has too few distinct values"),
        ("ns(ftv, 3)", "must rise. ftv runs from 0 to 6"),
        ("ns(age, knots = 100)", "age runs from 14 to 45"),
        ("rcs(age, c(100, 200, 300))", "in the same units"),
        ("rcs(age, c(20, 30))", "at least 3 knots"),
        ("ns(age, 1e9)", "df must be a whole number from 1 to 100"),
        ("ns(age, smoke)", "where constants are needed"),
        ("ns(age, 3, intercept = TRUE)", "repeat the model's own intercept"),
        ("ns(age, dof = 3)", "'dof' is not supported"),
        ("ns(log(ftv), 2)", "infinite"),
        ("age + ns(age, 1)", "only a straight line"),
        ("log(ns(age, 2))", "several columns"),
        ("cut(age, c(14, 30, 50))", r"outside the intervals \(14,30\] to \(30,50\] in 3 rows, first in row \d+"),
        ("cut(age, c(0, 30, 30, 50))", "repeat"),
        ('cut(age, c(0, 30, 50), labels = c("a", "b", "c"))', "2 levels but 3 labels"),
        ("factor(race, levels = c(1, 2))", "level '3' .67 rows, first in row 2"),
        ('relevel(race, ref = "3")', r"Write factor\(race\)"),
        ('relevel(factor(race), ref = "9")', "no row of factor.race. has the level '9'"),
        ("relevel(factor(smoke), ref = 1)", "as a position, which is the level '0'"),
        ('I(factor(race) %in% c("1", "x"))', "has no level 'x'"),
        ("I(factor(race) > 1)", "have no order"),
        ("ftv %in% c(1, 2)", r"write I\(ftv %in% c\(1, 2\)\)"),
        ("max(age, 20)", "pmax"),
        ("scale(age, scale = 0)", "divide by 0"),
        ("pspline(age)", r"use ns\(x, 3\)"),
        ("acos(smoke)", "Add it to the data as a column"),
        ("sqr(age)", "Formulas know .*sqrt"),
        ("age/1", "one side has no variable"),
        ("age*strata(race)", r"x\*factor\(race\) \+ strata\(race\)"),
        ("age + (age || race)", "not supported"),
    ],
)
def test_bad_terms(side, message):
    with pytest.raises(mami.MamiError, match=message):
        fitted(side)


@pytest.mark.parametrize("left", ['Surv(age, lwt, type = "interval2")', 'Surv(age, low, type = "left")', "Surv()"])
def test_other_censoring_is_refused_without_a_shortcut(left):
    with pytest.raises(mami.MamiError, match="would bias the hazard ratios"):
        mami.mami(f"{left} ~ smoke", data=BIRTHS)


@pytest.mark.parametrize(
    "term", ["cut(age, c(0, 30, 50))", "factor(round(age/20))", "factor(age %/% 30, levels = 0:1)", "log(50 - age)"]
)
def test_a_proposal_that_cannot_be_coded_is_not_finite(term):
    coding = coding_of(term, [BIRTHS])
    (columns,) = coding.columns_of_terms(to_table(pd.DataFrame({"age": [20, 99, np.inf]})), [0], lenient=True)
    assert np.isfinite(columns).all(axis=0).tolist() == [True, False, False]


def test_text_is_sorted_as_in_r_and_a_category_keeps_its_order():
    # levels(factor(...)) in R, with an English locale
    in_r = ["_x", "<40", ">60", "10", "40-60", "a b", "ab", "Ab", "autosomal", "e", "\u00e9", "f", "X-linked", "z"]
    text = BIRTHS.assign(group=np.resize(in_r[::-1], len(BIRTHS)))
    assert list(fitted("group", text).coefficients_full.index[1:]) == [f"factor(group){level}" for level in in_r[1:]]
    arms = BIRTHS.assign(arm=pd.Categorical.from_codes(BIRTHS["smoke"], ["Placebo", "active"]))
    declared = fitted("arm", arms)
    assert declared.coefficients_full.index[1] == "factor(arm)active"
    assert_same_numbers(mami.mami(declared.setup.formula, data=arms), declared)
    with pytest.warns(mami.MamiWarning, match="the reference is 'active' and not the first category, 'Placebo'"):
        assert fitted("factor(arm)", arms).coefficients_full.index[1] == "factor(arm)Placebo"
    assert not fitted('relevel(arm, ref = "Placebo")', arms).notes


@pytest.mark.parametrize("name", ["term-cut-relevel", "term-ns", "term-rcs-beside-line", "family-negbin"])
def test_the_stored_cases_predict_as_in_r(name):
    case = json.loads((SHIPPED / "cases" / f"{name}.json").read_text())
    (step,) = case["then"]
    data = load(case["data"].removesuffix(".csv"))
    fit = mami.mami(data, **case["args"])
    if isinstance(data, list):
        data = data[0]
    expected = pd.DataFrame(step["expect"])
    assert_allclose(fit.predict(data[: step["rows"]])[expected.columns], expected, case["rtol"], case["atol"])


def test_as_numeric_refuses_numbers_stored_as_text():
    frame = pd.DataFrame({"y": np.arange(30.0), "dose": ["5", "10", "20"] * 10})
    with pytest.raises(mami.MamiError, match="to_numeric"):
        mami.mami("y ~ I(as.numeric(dose) / 5)", data=frame)


@pytest.mark.parametrize("shares", ["0:4/4", "c(0, 1, 2, 3, 4)/4", "seq(0, 1, 0.25)"])
def test_quartiles_in_their_usual_spellings(shares):
    quartiles = fitted("cut(age, quantile(age), include.lowest = TRUE)")
    assert_same_numbers(fitted(f"cut(age, quantile(age, {shares}), include.lowest = TRUE)"), quartiles)
