"""What a table and the methods paragraph say of a spline beside its line."""

import html

import pytest

import mami
from tests.oracle import simulated


@pytest.fixture(scope="module")
def fit():
    return mami.mami("y ~ x1 + rcs(x1, 3) + x2", data=simulated("gaussian", p=2))


@pytest.mark.parametrize("name", ["x1", "rcs(x1, 3)"])
def test_a_curve_has_no_effect_for_a_step(fit, name):
    with pytest.raises(mami.MamiError, match="a factor or a curve"):
        fit.table(per={name: 10})
    assert "x2, per 10" in str(fit.table(per={"x2": 10}))


def test_the_paragraph_says_why_there_are_six_candidates(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert "6 candidate models" in page
    assert "curved part only together with its straight line" in page
