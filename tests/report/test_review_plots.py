"""The plots that a reviewer asks for draw the numbers of the answers, and label them."""

import io
from functools import cache
from xml.sax.saxutils import escape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami import MamiError
from mami.report.plots.figures import scale_axis
from tests.report_cases import HOSTILE, clinic, fit

LUNG = mami.datasets.lung().dropna()
BIRTHS = mami.datasets.birthwt()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@cache
def cox():
    return mami.mami("Surv(time, status) ~ age * factor(sex) + wt.loss", LUNG, method="full", report_exp=True)


@cache
def logistic():
    return mami.mami("low ~ smoke * factor(race) + lwt", BIRTHS, model="binomial", method="full")


def texts(axes):
    return [text.get_text() for text in axes.texts]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def line(axes, label):
    return next(one for one in axes.lines if one.get_label() == label).get_xydata().T


def test_the_subgroup_plot_has_the_cells_of_the_contrast():
    figure = logistic().plot(kind="subgroups", term="smoke", labels={"factor(race)2": "Black"})
    (axes,) = figure.axes
    answer = logistic().contrast("smoke", by="race", report_exp=True)
    assert [label.get_text().strip() for label in axes.get_yticklabels()] == ["Overall", "race", "1", "Black", "3"]
    assert set(answer.table().to_frame().to_numpy().ravel()) - {""} <= set(texts(axes))
    ends = [one.get_xdata() for one in axes.lines if len(one.get_xdata()) == 2]
    assert_allclose(ends[1:4], answer[["Lower CI", "Upper CI"]])
    assert legend(figure) == ["smoke: 1 vs 0"]


def test_a_subgroup_plot_by_a_time_has_risk_differences():
    by = "cut(age, c(0, 65, Inf))"
    (axes,) = cox().plot(kind="subgroups", by=by, term="sex", time=365).axes
    differences = cox().effect("sex", time=365, by=by).xs("difference", level=-1)["Estimate"]
    assert_allclose([one.get_xdata()[0] for one in axes.lines if len(one.get_xdata()) == 1][1:], differences)
    assert axes.get_xlabel() == "Difference in the risk by time 365"


def test_curves_by_group_stand_over_the_numbers_at_risk():
    figure = cox().plot(kind="survival", by="sex", labels={"factor(sex)2": "female"})
    curves, table = figure.axes
    assert legend(figure) == ["sex = 1", "sex = female"]
    risks = cox().effect("sex", time=365)["Estimate"].iloc[:2]
    assert_allclose([one.get_ydata()[one.get_xdata() <= 365][-1] for one in curves.lines[:2]], 1 - risks)
    at_risk = [str(((LUNG.sex == sex) & (LUNG.time >= time)).sum()) for sex in (1, 2) for time in curves.get_xticks()]
    assert texts(table) == at_risk


def test_rows_are_labelled_by_their_values():
    rows = pd.DataFrame({"age": [50, 70], "sex": [1, 2], "wt.loss": 0})
    assert legend(cox().plot(kind="survival", newdata=rows.head(1))) == ["age = 50, sex = 1, wt.loss = 0"]
    figure = cox().plot(kind="survival", newdata=rows)
    assert legend(figure) == ["age = 50, sex = 1", "age = 70, sex = 2"]
    assert "wt.loss" in figure.get_supxlabel()


def test_schoenfeld_residuals_scatter_around_the_estimate():
    (axes,) = cox().plot(kind="schoenfeld", term="wt.loss").axes
    dots, _, constant = axes.lines
    estimate = np.log(cox().coefficients_full.loc["wt.loss", "Estimate"])
    assert len(dots.get_ydata()) == cox().setup.events
    assert_allclose([dots.get_ydata().mean(), constant.get_ydata()[0]], estimate, atol=1e-6)


def test_calibration_has_a_smooth_curve_and_the_distribution_of_the_risks():
    figure = logistic().plot(kind="calibration")
    assert legend(figure) == ["Ideal", "Grouped by prediction", "Smoothed"]
    heights, edges, floor = figure.axes[0].patches[0].get_data()
    counts = np.histogram(logistic().predict(interval=False), edges)[0]
    assert_allclose((heights - floor) / (heights - floor).max(), counts / counts.max())


def test_the_roc_curve_encloses_the_c_statistic():
    (axes,) = logistic().plot(kind="roc").axes
    x, y = line(axes, "Model")
    concordance = logistic().validate(B=0).loc["C", "Apparent"]
    assert_allclose(np.diff(x) @ (y[1:] + y[:-1]) / 2, concordance)
    assert texts(axes) == [f"Area under the curve: {concordance:.3f}"]


def test_net_benefit():
    thresholds, benefit = line(logistic().plot(kind="decision").axes[0], "Model")
    treated = logistic().predict(interval=False).to_numpy() >= thresholds[:, None]
    gain = np.where(BIRTHS.low, 1, -(thresholds / (1 - thresholds))[:, None])
    assert_allclose(benefit, (treated * gain).mean(axis=1), atol=1e-12)


def test_the_path_passes_through_the_estimates():
    result = fit("y ~ dose + cd4", method="LASSO", nlambda=12)
    figure = result.plot(kind="path")
    curves = dict(zip(legend(figure), figure.axes[0].lines, strict=False))
    for name, curve in curves.items():
        chosen = curve.get_ydata()[np.isclose(curve.get_xdata(), result.lambda_[0])]
        assert_allclose(chosen, result.coefficients_s.loc[name, "Estimate"] * clinic()[name].std(ddof=0), 1e-5)


@pytest.mark.parametrize(("low", "high"), [(0.85, 4), (0.97, 1.6), (0.9995, 1.004), (0.2, 1.1), (0.8, 300), (1e-9, 2)])
def test_a_ratio_axis_has_a_tick_on_either_side_of_one(low, high):
    axes = plt.figure().add_subplot()
    scale_axis(axes, "x", low, high, ratio=True)
    ticks = axes.get_xticks()
    assert axes.get_xlim()[0] <= min(ticks) < 1 < max(ticks) <= axes.get_xlim()[1]


@pytest.mark.parametrize(
    "arguments",
    [
        {"kind": "subgroups", "term": "wt.loss", "by": "sex"},
        {"kind": "survival", "by": "sex"},
        {"kind": "survival", "newdata": LUNG.iloc[[0, 4]].assign(age=60, sex=[1, 2])},
        {"kind": "schoenfeld", "term": "factor(sex)"},
    ],
)
@pytest.mark.filterwarnings("ignore::mami.MamiWarning")
def test_names_stay_text(arguments):
    buffer = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        cox().plot(labels={"sex": HOSTILE[0], "factor(sex)2": HOSTILE[3]}, **arguments).savefig(buffer, format="svg")
    assert escape(HOSTILE[0]) in buffer.getvalue()
    assert HOSTILE[3] in buffer.getvalue()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "subgroups"}, "needs term="),
        ({"kind": "subgroups", "term": "wt.loss"}, "needs by="),
        ({"kind": "survival", "by": "sex", "newdata": LUNG.head(2)}, "Remove one"),
        ({"kind": "roc"}, "Give time="),
        ({"kind": "path"}, "method='LASSO'"),
        ({"kind": "forest", "by": "sex"}, "use kind='survival' or 'subgroups'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(MamiError, match=message):
        cox().plot(**arguments)
    assert not plt.get_fignums()
