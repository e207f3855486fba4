"""What the plots draw is compared with the result's own tables."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from mami import MamiError
from mami.report.plots.forest import forest_figure
from mami.report.tables.cells import rows_of_frames
from tests.report_cases import HOSTILE, bootstrapped, fit, hostile, wide


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title() == title)


def row_labels(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_shaded_areas_are_the_shares_in_the_legend():
    draws = bootstrapped().boot_results[1]["noise"]
    axes = panel(bootstrapped().plot(adj_bw=5), "noise")
    curves = [line.get_xydata().T for line in axes.lines if len(line.get_xdata()) > 100]
    areas = [(np.diff(x) * (y[1:] + y[:-1]) / 2).sum() for x, y in curves]
    assert areas == pytest.approx([(draws < 0).mean(), (draws > 0).mean()], abs=0.001)


def test_densities_show_the_shares_and_zeros_as_a_spike():
    draws = bootstrapped().boot_results[0]["noise"]
    axes = panel(bootstrapped().plot(which="selection"), "noise")
    below, zero, above = (draws < 0).mean(), (draws == 0).mean(), (draws > 0).mean()
    assert 0.2 < zero < 1
    assert [text.get_text() for text in axes.get_legend().texts] == [f"< 0: {below:.0%}", f"> 0: {above:.0%}"]
    assert f"{zero:.0%} exactly 0" in [text.get_text() for text in axes.texts]
    curves = [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 100]
    areas = [(np.diff(x) * (y[1:] + y[:-1]) / 2).sum() for x, y in (curve.T for curve in curves)]
    assert areas == pytest.approx([share for share in (below, above) if share], abs=0.005)


def test_a_density_is_the_kernel_estimate_with_the_adjusted_bandwidth():
    from scipy.stats import gaussian_kde, iqr

    draws = bootstrapped().boot_results[1]["dose"]
    width = 2 * 0.9 * min(draws.std(), iqr(draws) / 1.34) * len(draws) ** -0.2
    axes = panel(bootstrapped().plot(shade_areas=False, color="red", adj_bw=2), "dose")
    x, y = axes.lines[0].get_data()
    np.testing.assert_allclose(y, gaussian_kde(draws, width / draws.std())(x), atol=1e-8)
    assert axes.lines[0].get_color() == "#ff0000ff"
    assert not axes.collections


@pytest.mark.parametrize(("per_page", "panels"), [("4", [4, 3]), (3, [3, 3, 1]), ("Everything", [7]), (None, [7])])
def test_pages(per_page, panels):
    figures = bootstrapped().plot(**{"plots.p.page": per_page})
    assert [len(figure.axes) for figure in (figures if len(panels) > 1 else [figures])] == panels


def test_forest_has_the_rows_and_cells_of_the_table():
    options = {"labels": {"stage": "Stage", "factor(stage)bad": "II"}, "per": {"cd4": 100}}
    (axes,) = bootstrapped().plot(kind="forest", **options).axes
    cells = bootstrapped().table(intercept=False, **options).to_frame().iloc[:, :3]
    assert [label.strip() for label in row_labels(axes)] == [level or variable for variable, level in cells.index]
    written = [text.get_text() for text in axes.texts]
    assert [text for text in written if "(" in text] == [cell for cell in cells.to_numpy().ravel() if "(" in cell]
    assert any(text.startswith("Not selected") for text in written)
    ends = 100 * bootstrapped().coefficients_ma_boot.loc["cd4", ["Lower CI", "Upper CI"]]
    assert any(len(line.get_xdata()) == 2 and np.allclose(line.get_xdata(), ends) for line in axes.lines)


def test_one_wild_interval_does_not_set_the_axis():
    ratios = [[2, 1.1, np.inf], [np.nan] * 3, [3, 0.001, 9000], [1, 1, 1], [0.5, 0.3, 0.9]]
    table = pd.DataFrame(np.log(ratios), list("abcde"), ["Estimate", "Lower CI", "Upper CI"])
    figure = forest_figure(rows_of_frames([table]), ["_one"], ratio=True, axis_label="Odds ratio")
    (axes,) = figure.axes
    assert axes.get_xscale() == "log"
    assert 0.05 < axes.get_xlim()[0] < 0.3 < 3 < axes.get_xlim()[1] < 20
    assert sorted(line.get_marker() for line in axes.lines if line.get_marker() in "<>") == ["<", ">", ">"]
    assert figure.legends[0].texts[0].get_text() == "_one"


def test_forest_of_many_coefficients_counts_those_never_selected():
    figure, kept = wide().plot(), wide().coefficients_s["Estimate"].iloc[1:].ne(0)
    assert {label for axes in figure.axes for label in row_labels(axes)} == set(kept.index[kept])
    assert f"Not shown: {(~kept).sum()} never selected" in figure.axes[-1].get_xlabel()


def test_forest_has_panels_for_each_outcome():
    figure = fit("cbind(y, weak) ~ dose + stage").plot(labels={"y": "Score", "factor(stage)bad": "II"})
    assert [title for axes in figure.axes if (title := axes.get_title("left"))] == ["Score", "weak"]
    assert "    II" in row_labels(figure.axes[0])


def test_importance_bars():
    (axes,), importance = bootstrapped().plot(kind="importance").axes, bootstrapped().variable_importance
    assert row_labels(axes) == list(importance.index)
    assert [bar.get_width() for bar in axes.patches] == pytest.approx(list(importance))


@pytest.mark.parametrize(("method", "column"), [("MA.criterion", "weight"), ("MS.criterion", "delta")])
def test_models_plot_agrees_with_the_list_of_models(method, column):
    (bars, grid), listed = fit(method=method).plot(kind="models").axes, fit(method=method).models()
    assert [bar.get_height() for bar in bars.patches] == pytest.approx(list(listed[column]))
    for term, boxes in zip(row_labels(grid), grid.collections, strict=True):
        assert list(boxes.get_facecolors()[:, 0] < 0.5) == [term in terms.split(" + ") for terms in listed["terms"]]


@pytest.mark.parametrize("kind", ["bootstrap", "forest", "importance", "models"])
def test_names_stay_text(kind):
    from xml.sax.saxutils import escape

    buffer = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        hostile().plot(kind=kind).savefig(buffer, format="svg")
    assert all(f">{escape(name)}</text>" in buffer.getvalue() for name in HOSTILE)


@pytest.mark.filterwarnings("error:Glyph")
def test_a_letter_that_the_usual_font_lacks_comes_from_another():
    name = "\N{HIRAGANA LETTER NO}"  # in matplotlib's own STIX fonts, but not in DejaVu Sans
    figure = fit().plot(labels={"dose": name})
    figure.savefig(io.BytesIO(), format="png")
    assert row_labels(figure.axes[0])[0] == name


def test_a_figure_is_open_for_pyplot_until_a_notebook_has_shown_it(monkeypatch):
    figure = fit().plot(kind="importance")
    figure._repr_html_()
    assert plt.get_fignums() == [figure.number]
    monkeypatch.setattr("matplotlib.get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "forrest"}, "Did you mean 'forest'"),
        ({"shade_areas": "forest"}, r"plot\(kind='forest'\)"),
        ({"plots_p_page": 0}, "plots_p_page must be"),
        ({"plots_p_page": "all"}, "'Everything'"),
        ({"color": "blu"}, "color must be"),
        ({"color": ["red"] * 3}, "color must be"),
        ({"adj_bw": 0}, "adj_bw must be"),
        ({"which": "full"}, "not bootstrapped"),
        ({"kind": "forest", "color": "red"}, "shape the bootstrap plot"),
        ({"kind": "models", "which": "selection"}, "no effect"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(MamiError, match=message):
        bootstrapped().plot(**arguments)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("kind", "message"), [("bootstrap", "needs replicates"), ("importance", "gives none"), ("models", "ranks no")]
)
def test_a_plot_that_the_method_lacks(kind, message):
    with pytest.raises(MamiError, match=message):
        fit(method="JMA").plot(kind=kind)
