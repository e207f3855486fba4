"""What a journal asks of the table: counts, steps, unbounded estimates, notes, and the newer kinds of model."""

import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mami
from mami import MamiError
from mami.report.text.paragraph import methods_paragraph
from tests.report_cases import clinic, fit

BIRTHS = mami.datasets.birthwt()


def logistic(formula, data=BIRTHS, **options):
    return mami.mami(formula, data=data, model="binomial", report_exp=True, seed=1, **options)


def test_counts_by_level():
    cells = logistic("low ~ age + factor(race) + smoke").table(counts=True).to_frame()[["n", "Events"]]
    for race, rows in BIRTHS.groupby("race", observed=True):
        assert list(cells.loc[("race", str(race))]) == [str(len(rows)), str(rows.low.sum())]
    assert list(cells.loc[("smoke", "")]) == [str(BIRTHS.smoke.sum()), str(BIRTHS.query("smoke == 1").low.sum())]
    assert list(cells.loc[("age", "")]) == ["189", "59"]
    assert "Events" not in fit().table(counts=True).to_frame()


@pytest.mark.parametrize("model", ["binomial", "quasibinomial"])
def test_counts_of_trials_are_those_of_one_row_a_trial(model):
    cells = BIRTHS.groupby(["race", "smoke"], observed=True).low.agg(yes="sum", n="size").reset_index()
    cells = cells.assign(no=cells.n - cells.yes, weight=1.5)
    result = mami.mami("cbind(yes, no) ~ factor(race) + smoke", cells, model=model, aweights="weight", method="full")
    assert "n = 189 trials (6 rows), 59 events" in str(result)
    tables = [result.table(counts=True, intercept=False), logistic("low ~ factor(race) + smoke").table(counts=True)]
    pd.testing.assert_frame_equal(*(table.to_frame()[["n", "Events"]] for table in tables))


@pytest.mark.parametrize("step", [10, -5])
def test_a_step_is_the_same_as_new_units(step):
    stepped = logistic("low ~ lwt * smoke").table(per={"lwt": step}, unadjusted=True)
    rescaled = logistic("low ~ lwt * smoke", BIRTHS.assign(lwt=BIRTHS.lwt / step)).table(unadjusted=True)
    assert_allclose(stepped.to_frame(numbers=True), rescaled.to_frame(numbers=True), 1e-6)
    assert stepped.to_frame().to_numpy().tolist() == rescaled.to_frame().to_numpy().tolist()
    assert stepped.to_frame().index[0] == (f"lwt, per {step}", "")


@pytest.mark.parametrize(
    ("per", "message"),
    [({"doze": 2}, "Did you mean 'dose'"), ({"stage": 2}, "a factor"), ({"dose": 0}, "other than 0"), (10, "must map")],
)
def test_bad_steps(per, message):
    with pytest.raises(MamiError, match=message):
        fit().table(per=per)


def with_rare_exposure(without_event):
    exposed = [*BIRTHS.index[BIRTHS.low == 1][:5], *BIRTHS.index[BIRTHS.low == 0][:without_event]]
    return BIRTHS.assign(rare=BIRTHS.index.isin(exposed).astype(int))


def test_a_separated_estimate_reads_as_unbounded():
    result = logistic("low ~ smoke + rare", with_rare_exposure(0))
    table = result.table(unadjusted=True)
    assert set(table.to_frame().loc[("rare", "")].iloc[:-1]) == {"Unbounded", ""}
    assert "firth=True" in table.footnotes[-2]
    assert not re.search(r"\de[+\d]", f"{table} {result}")
    assert result.plot().axes[0].get_xlim()[1] < 10
    plt.close("all")
    assert "nbounded" not in str(logistic("low ~ smoke + rare", with_rare_exposure(0), firth=True).table())


def test_an_end_that_separated_resamples_set_is_infinite():
    table = logistic("low ~ smoke + rare", with_rare_exposure(1), inference="+boot", B=40).table()
    full, _, averaged, _ = table.to_frame().loc[("rare", "")]
    assert re.fullmatch(r"[\d.]+ \([\d.]+, [\d.]+\)", full)
    assert re.fullmatch(r"[\d.]+ \([\d.]+, ∞\)", averaged)
    assert "firth=True" in " ".join(table.footnotes)


def test_a_wide_bootstrap_interval_of_a_skewed_square_is_no_separation():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": [*rng.uniform(0, 3, 299), 60], "y": [*rng.binomial(1, 0.4, 299), 0]})
    result = mami.mami("y ~ I(x^2)", data=data, model="poisson", method="full", inference="+boot", B=40, seed=1)
    end = result.coefficients_boot_s.iloc[1][["Lower CI", "Upper CI"]].abs().max()
    assert end * 60**2 > 50
    assert end > 2 * result.coefficients_full.iloc[1].abs().max()
    assert "∞" not in result.table().to_markdown()


def test_a_large_coefficient_with_a_finite_maximum_is_shown():
    table = logistic("low ~ year * smoke", BIRTHS.assign(year=BIRTHS.age + 1990)).table(report_exp=False)
    assert abs(table.to_frame(numbers=True).loc["smoke", ("Full model", "Estimate")]) > 50
    assert "Unbounded" not in str(table)


def test_notes_and_further_parameters_reach_the_footnotes():
    counts = BIRTHS.assign(visits=BIRTHS.ftv * 3, share=1 + BIRTHS.smoke)

    def footnotes(**options):
        result = mami.mami("visits ~ age + smoke", data=counts, **options)
        return result, " ".join(result.table().footnotes)

    result, text = footnotes(model="poisson", kfold=3)
    assert [note in text for note in result.notes] == [False, True]  # on kfold, and on overdispersion
    result, text = footnotes(model="quasipoisson")
    assert f"Overdispersion c = {result.overdispersion:.3g}" in text
    result, text = footnotes(model="negbin")
    assert f"Theta = {result.theta:.3g}" in text
    result, text = footnotes(model="poisson", sweights="share")
    assert f"Design effect c = {result.design_effect:.3g}" in text
    assert "sampling weights and robust errors" in text
    assert "Rao and Scott" in methods_paragraph(result._fitted).text


def test_a_poisson_model_of_a_binary_outcome_gives_risk_ratios():
    table = mami.mami("low ~ smoke", data=BIRTHS, model="poisson", robust=True, report_exp=True).table(counts=True)
    assert table.to_frame().loc[("smoke", ""), "Events"] == str(BIRTHS.query("smoke == 1").low.sum())
    assert "risk ratio" in table.footnotes[-1]


def test_a_spline_is_one_row_and_the_report_draws_it(tmp_path):
    result = fit("y ~ stage + ns(dose, 3)")
    cells = result.table(labels={"dose": "Dose"}, intercept=False).to_frame()
    assert list(cells.index[-1:]) == [("Dose (spline)", "")]
    assert list(cells.iloc[-1]) == ["See its plot"] * 3 + ["1.00"]
    result.report(tmp_path / "report.html")
    assert "The fitted curve of dose" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def ordinal():
    data = clinic().assign(grade=lambda rows: pd.qcut(rows.y, 3, ["low", "mid", "high"]))
    return mami.mami("grade ~ dose + weak", data=data, model="ordinal", report_exp=True)


def test_thresholds_are_no_odds_ratios(ordinal):
    coefficients = ordinal.coefficients_full
    assert coefficients.loc["low|mid", "Estimate"] < 0
    assert "Threshold" not in str(ordinal.table())
    cell = ordinal.table(intercept=True).to_frame().iloc[0, 0]
    assert cell.startswith(f"\N{MINUS SIGN}{-coefficients.loc['low|mid', 'Estimate']:.2f}")


def test_an_ordinal_model_predicts_each_level(ordinal, tmp_path):
    new = clinic().head(3)
    low, high, *slopes = ordinal._fitted.main.pooled.estimate
    link = new[["dose", "weak"]].to_numpy() @ slopes
    wide = ordinal.predict(new, interval=False)
    assert list(wide) == ["low", "mid", "high"]
    assert_allclose(wide.cumsum(axis=1), np.transpose([expit(low - link), expit(high - link), np.ones(3)]))
    # The logit of the lowest level is linear in the coefficients, so its error is exact.
    contrast = np.array([1, 0, *-new[["dose", "weak"]].iloc[0]])
    long = ordinal.predict(new)
    assert long.loc[(0, "low"), "Std.Error"] == pytest.approx(np.sqrt(contrast @ ordinal.vcov() @ contrast))
    assert ((long["Lower CI"] < long["Estimate"]) & (long["Estimate"] < long["Upper CI"])).all()
    ordinal.save(tmp_path / "fit.mami")
    pd.testing.assert_frame_equal(mami.load(tmp_path / "fit.mami").predict(new), long)


def test_an_ordinal_calibration_is_of_mean_levels(ordinal):
    figure = ordinal.plot(kind="calibration")
    assert figure.axes[0].get_xlabel() == "Predicted mean level, counted from 0"
    plt.close(figure)


def every_result():
    data = clinic()[["y", "dose", "weak"]]
    yield fit()
    yield mami.mma(data, "y ~ dose")
    yield mami.jma(data.y, data[["dose", "weak"]])
    yield mami.mopt("y ~ dose", data)
    yield mami.lae(data, "y", B_var=2, nlambda=5)
    yield mami.mataci("low ~ smoke + age", BIRTHS, selection="all")


def test_every_result_has_a_summary_and_tidy_rows():
    for result in every_result():
        assert isinstance(result, getattr(mami, type(result).__name__))
        tidy = result.tidy()
        assert list(tidy)[:6] == ["estimator", "term", "estimate", "std_error", "conf_low", "conf_high"]
        assert_allclose(tidy["estimate"].head(len(result.summary())), result.summary().iloc[:, 0])


def test_an_unknown_keyword_to_any_method_is_our_error():
    for owner in (*every_result(), fit().table()):
        for name, method in inspect.getmembers(type(owner), inspect.isfunction):
            if not name.startswith("_"):
                with pytest.raises(MamiError, match="has no argument 'colour'"):
                    method(owner, colour=1, **({"path": "unwritten.html"} if name == "report" else {}))
    with pytest.raises(MamiError, match="Did you mean 'newdata'"):
        fit().predict(new_data=clinic())
