"""Formulas as Python's users write them, dates, and terms that would be silently wrong."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import mami
from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.inputs.table import to_table


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    n = 120
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 9000, n), "D")
    entered = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    days = rng.integers(1, 2000, n)
    frame = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.gamma(3, size=n),
            "body weight": rng.normal(70, 9, n),
            "arm": rng.choice(["a", "b", "c"], n),
            "dose": rng.choice([2, 1, 10], n),
            "born": born,
            "entered": entered,
            "left": entered + pd.to_timedelta(days, "D"),
            "days": days,
            "age": (entered - born).days / 365.25,
            "dead": rng.integers(0, 2, n),
            "grade": rng.choice(["low", "medium", "high"], n),
        }
    )
    return frame.assign(cases=rng.integers(0, 6, n), controls=rng.integers(1, 6, n), before=frame.y + frame.x)


@pytest.mark.parametrize(
    "side",
    [
        "center(x) + standardize(age) + Q('body weight')",
        "standardize(x, ddof=1) + standardize(age, rescale=False) + standardize(days, center=False)",
        "C(arm, Treatment('b')) + x",
        "C(arm, Treatment(reference='c')) * x",
        "C(arm, contr.treatment(base='b'))",
        "C(dose, Treatment(2))",
        "C(arm, levels=['c', 'a', 'b'])",
        "0 + C(arm) + np.log(`body weight`)",
        "{x + 1} + I(x**2) + np.maximum(age, 50)",
    ],
)
@pytest.mark.parametrize("as_object", [False, True])
def test_columns_are_formulaics(data, side, as_object):
    formula = f"y ~ {side}"
    table = to_table(data)
    model = model_from_formula(formulaic.Formula(formula) if as_object else formula, table, "gaussian")
    theirs = formulaic.model_matrix(formula, data).rhs
    np.testing.assert_allclose(learn_coding(model, [table]).matrix(table).T, theirs.to_numpy(float), atol=1e-10)


def test_a_formula_object_stands_wherever_text_does(data):
    text = "Surv(days, dead) ~ `body weight` + arm"
    right = mami.mami(text, data).coefficients_ma
    formula = formulaic.Formula(text)
    for fit in (mami.mami(formula, data), mami.mami(formula, data=data), mami.mami(data, formula=formula)):
        pd.testing.assert_frame_equal(fit.coefficients_ma, right)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(arm, Sum)", "reference level"),
        ("y ~ C(arm, Treatment('z'))", "no row of .* has the level 'z'"),
        ("y ~ Q(x)", "must quote"),
        (formulaic.Formula("y ~ x | arm"), "one part"),
        ("y ~ entered", "date"),
        ("y ~ log(entered)", "uses a date as a number"),
        ("y ~ I(entered + 30)", "uses a date as a number"),
        ("y ~ I(entered + left)", "uses a date as a number"),
        ("Surv(days, dead) ~ x + x:log(days)", r"'days' is both outcome and covariate.*period\("),
        ("Surv(left - entered, dead) ~ I((left - entered) > 365)", "both outcome and covariate"),
        ("Surv(days, dead == 1) ~ x:dead", "both outcome and covariate"),
        ("Surv(days, dead) ~ x + offset(log(days))", "both outcome and covariate"),
        ("Surv(days, dead) ~ x + strata(arm, dead)", "both outcome and covariate"),
        ("log(x) ~ ns(x, 2)", "both outcome and covariate"),
        ("I(y - before) ~ y:before", "both outcome and covariate"),
    ],
)
def test_refusals(data, formula, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(formula, data)


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("I(y - before) ~ before", "gaussian"),
        ("Surv(age, age + days, dead) ~ x + x:age", "cox"),
        ("cbind(cases, controls) ~ x + log(controls + cases)", "binomial"),
        ("cbind(cases, days + 6 - cases) ~ x + days", "binomial"),
    ],
)
def test_a_term_may_share_some_columns_with_the_outcome(data, formula, model):
    assert mami.mami(formula, data, model=model, method="full").coefficients_full.notna().all(axis=None)


@pytest.mark.parametrize("as_text", [None, "%Y-%m-%d", "%d.%m.%Y"])
@pytest.mark.parametrize("imputer", [None, "mice", "smcfcs"])
def test_differences_of_dates_are_days(data, as_text, imputer, tmp_path):
    dated = data[["left", "entered", "born", "dead", "x"]]
    if as_text:
        dated = dated.assign(**{name: dated[name].dt.strftime(as_text) for name in ("left", "entered", "born")})
    new = dated.head(40)
    options = {"method": "full", "seed": 1, "where": "entered >= '2015-03-01'"}
    if imputer:
        dated = dated.assign(x=dated.x.mask(dated.index % 40 == 0))
        options |= {"imputer": imputer, "inference": "+boot", "B": 3}
    fit = mami.mami("Surv(left - entered, dead) ~ I((entered - born) / 365.25) + x", dated, **options)
    right = mami.mami("Surv(days, dead) ~ age + x", data[data.entered >= "2015-03-01"], method="full")
    fit.save(tmp_path / "fit.mami")
    risks = mami.load(tmp_path / "fit.mami").predict(new, times=500)["Estimate"]
    # Three imputed values move a risk a little.
    np.testing.assert_allclose(risks, right.predict(data.head(40), times=500)["Estimate"], 0.1 if imputer else 1e-8)


def test_the_earlier_of_two_dates(data):
    closed = "pmin(left, as.Date('2019-01-01'))"
    fit = mami.mami(f"Surv(difftime({closed}, entered, units = 'weeks'), dead & left <= '2019-01-01') ~ x", data)
    ends = data.left.clip(upper=pd.Timestamp("2019-01-01"))
    numbers = data.assign(weeks=(ends - data.entered).dt.days / 7, dead=data.dead * (data.left == ends))
    pd.testing.assert_frame_equal(fit.coefficients_ma, mami.mami("Surv(weeks, dead) ~ x", numbers).coefficients_ma)


@pytest.mark.parametrize(
    ("formula", "model", "grades", "noted"),
    [
        ("ordered(grade) ~ x", "ordinal", None, True),
        ("factor(grade, ordered = TRUE) ~ x", "ordinal", None, True),
        ("y ~ as.numeric(factor(grade))", "gaussian", None, True),
        ("y ~ I(ordered(grade) > 'low')", "gaussian", None, True),
        ("grade ~ x", "ordinal", lambda grade: pd.Categorical(grade, ordered=True), True),
        ("ordered(grade) ~ x", "ordinal", lambda grade: grade.map({"low": "G2", "medium": "G9", "high": "G10"}), True),
        ("ordered(grade) ~ x", "ordinal", lambda grade: grade.map({"low": "I", "medium": "II", "high": "III"}), False),
        ("ordered(grade, levels = c('low', 'medium', 'high')) ~ x", "ordinal", None, False),
        ("y ~ grade", "gaussian", None, False),
    ],
)
def test_an_order_that_comes_from_the_alphabet_gets_a_note(data, formula, model, grades, noted):
    if grades:
        data = data.assign(grade=grades(data.grade))
    notes = mami.mami(formula, data, model=model, method="full").notes
    assert any("ranked by the alphabet" in note for note in notes) == noted
