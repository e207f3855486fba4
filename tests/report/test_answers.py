"""Answers are data frames that export like the paper's table, go into the report, and have their plots."""

import html
import pickle
from functools import cache

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami import MamiError
from tests.report_cases import HOSTILE, bootstrapped, fit, hostile

LUNG = mami.datasets.lung().dropna()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@cache
def cox():
    return mami.mami("Surv(time, status) ~ age + factor(sex)", data=LUNG, seed=1)


def test_an_effect_prints_its_numbers_with_both_intervals():
    effect = cox().effect("sex", time=365, B=5)
    cells = effect.table(digits=3, labels={"sex = 1": "Men"}).to_frame()
    assert list(cells.index.get_level_values(0)) == ["Men", "sex = 2", "Difference", "Ratio"]
    ratio = effect.loc["ratio"]
    assert list(cells.iloc[-1]) == [
        f"{ratio['Estimate']:.3f} ({ratio[f'{kind}Lower CI']:.3f}, {ratio[f'{kind}Upper CI']:.3f})"
        for kind in ("", "Boot ")
    ]
    with pytest.raises(MamiError, match="has no row 'sex = 3'"):
        effect.table(labels={"sex = 3": "Others"})


def test_an_answer_is_a_data_frame(tmp_path):
    frequency = hostile().selection_frequency
    assert type(frequency * 2) is type(frequency.head()) is pd.DataFrame
    assert pickle.loads(pickle.dumps(frequency)).to_latex() == frequency.table().to_latex()
    assert frequency.to_html(index=False) == pd.DataFrame(frequency).to_html(index=False)
    assert all(html.escape(name) in frequency.to_html() for name in HOSTILE)
    frequency.save(tmp_path / "frequency.md")
    assert (tmp_path / "frequency.md").read_text(encoding="utf-8") == frequency.to_markdown()


def test_selection_frequency_and_its_plot():
    frequency = bootstrapped().selection_frequency
    assert frequency.loc["dose"].tolist() == [1, 1]
    assert 0 < frequency.loc["noise", "Replicates"] <= (bootstrapped().boot_results[0]["noise"] != 0).mean()
    (axes,) = bootstrapped().plot(kind="importance", which="selection").axes
    assert sorted(bar.get_width() for bar in axes.patches) == sorted(frequency.to_numpy().ravel())
    assert fit(method="MS.criterion").plot(kind="importance").axes
    assert fit(method="JMA").selection_frequency is None


def test_the_report_holds_the_answers_that_it_is_given(tmp_path):
    answers = [cox().validate(B=3, time=365), cox().predict(LUNG.head(2), times=[100, 365]).table(caption="Mine")]
    cox().report(tmp_path / "report.html", answers=answers)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    wanted = [f"{answers[0].loc['C', 'Corrected']:.3f}", 'alt="Calibration."', "Harrell, F. E.", "Mine", "By time 100"]
    assert [words for words in wanted if words not in page] == []
    with pytest.raises(MamiError, match="not a DataFrame"):
        cox().report(tmp_path / "report.html", answers=LUNG)


def test_survival_curves_pass_through_the_predicted_risks():
    new = pd.DataFrame({"age": 60, "sex": [1, 2]})
    figure = cox().plot(kind="survival", newdata=new, labels={"factor(sex)2": "female"})
    assert [text.get_text() for text in figure.legends[0].texts] == ["sex = 1", "sex = female"]
    by_a_year = [line.get_ydata()[line.get_xdata() <= 365][-1] for line in figure.axes[0].lines]
    assert_allclose(by_a_year, 1 - cox().predict(new, times=365, interval=False))


def test_the_effect_plot_is_the_ratio_against_the_median():
    (axes,) = cox().plot(kind="effect", term="age").axes
    ages, ratios = axes.lines[0].get_data()
    expected = cox().predict(pd.DataFrame({"age": ages, "sex": 1}), False, reference={"age": 64, "sex": 1})
    assert axes.get_ylabel() == "Hazard ratio against 64"
    assert_allclose(ratios, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "survival", "newdata": LUNG}, "Give 1 to 12 rows"),
        ({"kind": "calibration"}, "Give time="),
        ({"term": "age"}, "use kind='effect'"),
        ({"kind": "importance", "which": "full"}, "holds every term"),
    ],
)
def test_bad_plots(arguments, message):
    with pytest.raises(MamiError, match=message):
        cox().plot(**arguments)
    assert not plt.get_fignums()


def test_the_table_shows_the_pooled_test_beside_a_factor():
    result = fit("weak ~ dose + stage")
    p = f"{result.tests().loc['factor(stage)', 'p']:.2f}"
    assert result.table(p_values=True).to_frame().loc[("stage", ""), "Full model, p"] == p
    assert list(result.tests().table().to_frame().loc[("stage", "")])[1::2] == ["2", p]


def test_the_full_method_speaks_of_no_selection(tmp_path):
    result = fit(method="full", inference="+boot", B=20)
    cells = result.table(p_values=True).to_frame()
    assert list(cells) == ["Full model, Estimate (95% bootstrap CI)", "Full model, p"]
    assert set(result.tidy()["estimator"]) == {"full"}
    assert result.selection_frequency is None
    result.report(tmp_path / "report.html", answers=result.effect("dose"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not any(words in f"{result} {page}" for words in ("Selected", "Selection:", "for model selection"))
    assert "No term was selected" in page


def test_pooled_selection_is_described():
    result = fit(method="MS.pooled", p_crit=0.05)
    assert "backward elimination by pooled Wald tests, while p > 0.05" in " ".join(str(result.table()).split())


def test_the_results_notes_go_with_every_answer():
    result = mami.mami("ftv ~ age + smoke", data=mami.datasets.birthwt().eval("ftv = 3 * ftv"), model="poisson")
    (overdispersed,) = result.notes
    for answer in (result.tests(), result.effect("smoke"), result.validate(B=0), result.selection_frequency):
        assert overdispersed in answer.table().footnotes


def test_notes_on_replicates_stay_with_the_tables_that_use_them():
    result = fit(inference="+boot", B=4)
    (too_few,) = result.notes
    assert too_few in result.table().footnotes
    assert too_few not in result.effect("dose").table().footnotes


def test_quartiles_are_named_shortly():
    effect = fit().effect("dose")
    lower = effect.index[0].removeprefix("dose = ")
    assert effect.table().to_frame().index[0] == (f"dose = {float(lower):.4g}", "")
