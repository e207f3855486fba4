"""Each family and option is reported under its own words."""

import html
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami import MamiError
from mami.answers.first_table import DescribeOptions
from mami.report.tables.first_table import analysed_table
from mami.report.text.paragraph import methods_paragraph
from tests.report_cases import fit, with_gaps

DATA = Path(__file__).parents[1] / "reference_data" / "data"
LUNG = mami.datasets.lung().dropna()
pytestmark = pytest.mark.filterwarnings("ignore::mami.MamiWarning")


def all_words(result, **options):
    return " ".join(f"{result} {result.table(**options)} {methods_paragraph(result._fitted).text}".split())


def page_of(result, folder):
    result.report(folder / "report.html")
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("file", "formula", "options", "said"),
    [
        ("birthwt", "lwt ~ age", {"model": "gamma"}, ["Ratios of means from gamma regression"]),
        ("birthwt", "race ~ age", {"model": "multinomial"}, ["race = 3 against 1", "with 1 (n = 96)", "Theil 1969"]),
        ("infert", "case ~ induced + strata(stratum)", {"model": "binomial"}, ["83 matched sets; 83 cases", "Breslow"]),
        ("mgus2", "Surv(time, event) ~ age", {"cause": 1}, ["CSHR (95% CI)", "event = 2 compete", "Aalen and"]),
        ("mgus2", "Surv(time, event) ~ age", {"cause": 1, "model": "finegray"}, ["subdistribution hazard", "Fine and"]),
        ("sleepstudy", "Reaction ~ Days + (Days | Subject)", {}, ["slope of Days = 32.7", "in 18 groups"]),
        ("oats", "yield ~ nitro + (1 | Block/Variety)", {}, ["18 subgroups in 6 groups", "intraclass correlation"]),
    ],
)
def test_families(file, formula, options, said):
    result = mami.mami(formula, pd.read_csv(DATA / f"{file}.csv"), method="full", report_exp=bool(options), **options)
    assert [words for words in said if words not in all_words(result)] == []


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"delta": 2}, ["whose AIC was less than 2 above the best"], ["32 candidate"]),
        ({"confidence_set": 0.9}, ["that held 90% of the weight", "Burnham and Anderson 2002"], ["32 candidate"]),
        ({"criterion": "g-prior", "g": 50}, ["We set g to 50;", "Liang et al. 2008"], ["Held", "Buckland"]),
        ({"criterion": "BIC", "model_prior": "beta-binomial"}, ["Scott and Berger 2010"], ["BIC weight"]),
        ({"method": "MS.pooled", "direction": "forward"}, ["forward selection", "smallest p-value"], ["backward"]),
        ({"method": "LASSO", "lambda_rule": "1se", "nlambda": 5}, ["within one standard error"], ["stacked"]),
    ],
)
def test_options(options, said, unsaid):
    text = all_words(fit(**options))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_the_stacked_lasso_is_not_said_to_be_pooled():
    result = mami.mami("y ~ .", with_gaps(), imputer="mice", m=2, method="LASSO", lambda_choice="stacked", nlambda=5)
    assert "Rubin" not in str(result)
    assert "stacked with a weight of 1/2 each (Du et al. 2022)" in all_words(result)


@cache
def changing():
    return mami.mami("Surv(time, status) ~ ph.karno + sex + ph.karno:period(180, 360)", LUNG, method="full")


def test_each_period_has_its_own_estimate_and_events():
    numbers = changing().table(counts=True, unadjusted=True).to_frame(numbers=True).drop("sex")
    sums = np.eye(4)[[0, 2, 3]]
    sums[:, 0] = 1
    assert_allclose(numbers["Full model", "Estimate"], sums @ changing().coefficients_full["Estimate"])
    errors = np.sqrt(np.diag(sums @ changing().vcov().to_numpy() @ sums.T))
    assert_allclose(numbers["Full model", "Upper CI"] - numbers["Full model", "Estimate"], 1.959964 * errors, 1e-6)
    assert list(numbers["n", ""]) == [(LUNG.time > cut).sum() for cut in (0, 180, 360)]
    assert list(numbers["Events", ""]) == list(
        LUNG.status.groupby(pd.cut(LUNG.time, [0, 180, 360, np.inf]), observed=True).sum()
    )
    alone = mami.mami("Surv(time, status) ~ ph.karno + ph.karno:period(180, 360)", LUNG, method="full")
    assert_allclose(numbers["Unadjusted"], alone.table(p_values=True).to_frame(numbers=True)["Full model"], 1e-5)


def test_the_periods_of_an_effect_stand_together():
    rows = [level or variable for variable, level in changing().table().to_frame().index]
    assert rows == ["ph.karno, time (0,180]", "ph.karno, later periods", "time (180,360]", "time (360,Inf)", "sex"]


def test_a_report_of_hazards_holds_the_test_and_the_follow_up(tmp_path):
    result = mami.mami("Surv(time, status) ~ age + sex", LUNG)
    page = page_of(result, tmp_path)
    cells = result.tests(kind="proportional").table().to_frame()
    wanted = ["Test of proportional hazards", f"<td>{cells['p'].iloc[-1]}</td>", "Grambsch", "Median follow-up: "]
    wanted += [f"Person-time: {LUNG.time.sum():,.0f}", "Characteristics of the sample"]
    assert [words for words in wanted if words not in page] == []


def test_models_without_terms(tmp_path):
    prevalence = mami.mami("low ~ 1", mami.datasets.birthwt(), model="binomial", method="full", report_exp=True)
    assert prevalence.table().to_frame().to_dict("list") == {"Full model, exp(b) (95% CI)": ["0.45 (0.33, 0.62)"]}
    assert "ratio" not in all_words(prevalence)
    curve = mami.mami("Surv(time, status) ~ 1", LUNG, method="full")
    assert page_of(curve, tmp_path).count("<img") == 1
    for refused in (curve.table, curve.plot, prevalence.plot):
        with pytest.raises(MamiError, match=r"Use predict\(\)"):
            refused()


def test_an_interval_after_not_selected_is_explained_beside_it():
    result = fit(inference="+boot", B=30)
    assert any(cell.startswith("Not selected (") for cell in result.table().to_frame().to_numpy().ravel())
    for text in (result.table().footnotes[-1], result.plot(kind="forest").get_supxlabel()):
        assert "an interval after it is the bootstrap's" in " ".join(text.split())


def test_one_coefficient_has_one_p_value():
    result = mami.mami("y ~ weak + noise", with_gaps(), imputer="mice", m=8, seed=1, method="full")
    in_table = result.table(p_values=True).to_frame(numbers=True)["Full model", "p"]
    assert_allclose(in_table.iloc[1:], result.tests()["p"], 1e-6)


def test_fit_describe_counts_the_analysed_people():
    result = mami.mami(
        "Surv(time, status) ~ sex + wt.loss", mami.datasets.lung(), imputer="mice", m=2, where="age > 50"
    )
    data = mami.datasets.lung().query("age > 50")
    numbers = result.describe(by="sex").to_frame(numbers=True)
    expected = mami.describe(data, "sex", columns=["wt.loss"]).to_frame(numbers=True)
    pd.testing.assert_frame_equal(numbers.drop(("", "events")), expected)
    assert list(numbers.loc[("", "events")].iloc[1:3]) == list(data.groupby("sex").status.sum())
    assert result.describe(imputed=True).to_frame(numbers=True).loc[("wt.loss", "n"), "Overall"] == len(data)
    options = DescribeOptions(by="age > 65", columns=["meal.cal"])
    further = analysed_table(result._fitted, options, origin=result._origin).numbers.drop(("", "events"))
    pd.testing.assert_frame_equal(further, mami.describe(data, "age > 65", columns=["meal.cal"]).to_frame(numbers=True))


def test_the_paragraph_names_auxiliary_columns_and_each_imputation_model():
    imputed = mami.smcfcs(with_gaps(), "y ~ dose + weak", auxiliary=["cd4"], m=2, seed=1)
    text = all_words(mami.mami("y ~ dose + weak", imputed))
    assert "Of these, cd4 served only as auxiliary information. We imputed weak " in text


def test_the_report_lists_the_steps_of_a_selection(tmp_path):
    result = fit(method="MS.pooled", direction="forward")
    page = page_of(result, tmp_path)
    assert "The steps of forward selection" in page
    assert f"{len(result.steps)}</th><td>" in page


def test_a_subgroups_size_stands_once_beside_its_heading():
    result = mami.mami("Surv(time, status) ~ age * sex", LUNG, method="full")
    cells = result.effect("sex", time=365, by="cut(age, c(0, 65, Inf))").table().to_frame()
    sizes = cells["n"][cells["n"] != ""]
    assert sizes.droplevel(1).to_dict() == {
        "age: (0,65]": str((LUNG.age <= 65).sum()),
        "age: (65,Inf]": str((LUNG.age > 65).sum()),
    }
