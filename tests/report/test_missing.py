"""The tables on missing data, against pandas and against analyses of the complete cases."""

import html
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mami
from mami import MamiError
from mami.report.text.paragraph import methods_paragraph
from tests.report_cases import clinic, fit

FORMULA = "y ~ dose + weak + stage"


def incomplete():
    data = clinic()
    data.loc[::6, "weak"] = np.nan
    data.loc[::10, "stage"] = np.nan
    data.loc[1, "cd4"] = np.nan  # in no model
    return data


@cache
def imputations():
    return mami.mice(incomplete(), m=4, seed=1)


@cache
def imputed():
    return mami.mami(FORMULA, data=imputations())


def complete_rows():
    return incomplete()[["weak", "stage"]].notna().all(axis=1)


@pytest.mark.parametrize("options", [{}, {"missing_data": "CC"}])
def test_counts_and_characteristics(options):
    result = mami.mami(FORMULA, data=imputations(), **options)
    counts = result.missing_table()
    assert dict(counts.to_frame(numbers=True)["Missing"]) == {"y": 0, "dose": 0, "weak": 20, "stage": 12}
    assert counts.footnotes == [
        "Complete cases: 92 of 120 rows (76.7%) have no missing value in the model's variables."
    ]
    numbers = result.missing_table("characteristics").to_frame(numbers=True)
    groups = incomplete().groupby(~complete_rows())
    assert_allclose(numbers.loc[("weak", "median")], groups["weak"].median())
    assert_allclose(numbers.loc[("dose", "upper quartile")], groups["dose"].quantile(0.75))
    assert_allclose(numbers.loc[("stage", "bad")], groups["stage"].apply(lambda stage: (stage == "bad").sum()))


def test_observed_beside_imputed_values():
    numbers = imputed().missing_table("values").to_frame(numbers=True)
    data = incomplete()
    drawn = np.concatenate([one.weak[data.weak.isna()] for one in imputations()])
    assert_allclose(numbers.loc[("weak", "median")], [data.weak.median(), np.median(drawn)])
    bad = np.mean([(one.stage[data.stage.isna()] == "bad").sum() for one in imputations()])
    assert_allclose(numbers.loc[("stage", "bad")], [(data.stage == "bad").sum(), bad])


def test_complete_case_estimates_are_those_of_that_analysis():
    numbers = imputed().missing_table("estimates").to_frame(numbers=True)
    alone = mami.mami(FORMULA, data=incomplete(), missing_data="CC")
    for title, attribute in (("Full model", "coefficients_full"), ("Averaged model", "coefficients_ma")):
        assert_allclose(numbers[f"{title}: complete cases"], getattr(alone, attribute).drop(columns="Std.Error"))
        assert_allclose(numbers[f"{title}: imputed"], getattr(imputed(), attribute).drop(columns="Std.Error"))


def test_complete_cases_without_the_reference_level_estimate_no_level():
    data = clinic()
    data.loc[data.stage == "mild", "weak"] = np.nan
    cells = mami.mami(FORMULA, data=mami.mice(data, m=2, seed=1)).missing_table("estimates").to_frame()
    assert list(cells.loc["stage"].iloc[-2:, 0]) == ["NE", "NE"]


def test_monte_carlo_error():
    numbers = imputed().missing_table("monte_carlo").to_frame(numbers=True)["Averaged model"]
    each = np.array([mami.mami(FORMULA, data=one).coefficients_ma["Estimate"] for one in imputations()])
    assert_allclose(numbers["Monte Carlo error"], each.std(axis=0, ddof=1) / 2, 1e-6)
    share_at_m = numbers["Share of SE"] * np.sqrt(4 / numbers["m needed"])
    assert (share_at_m < 0.1).all()


def test_plain_frames_show_what_their_differences_reveal():
    table = mami.mami(FORMULA, data=list(imputations())).missing_table()
    assert table.to_frame(numbers=True).loc["weak", "Missing"] == 20
    assert "where the imputations differ" in table.footnotes[-1]


def test_what_there_is_no_table_for():
    with pytest.raises(MamiError, match="is known to be missing"):
        fit().missing_table()
    with pytest.raises(MamiError, match="needs imputed data"):
        mami.mami(FORMULA, data=incomplete(), missing_data="CC").missing_table("values")
    with pytest.raises(MamiError, match="Did you mean 'monte_carlo'"):
        imputed().missing_table("montecarlo")


def test_the_report_and_its_paragraph_survive_saving(tmp_path):
    imputed().save(tmp_path / "fit.mami")
    loaded = mami.load(tmp_path / "fit.mami")
    text = methods_paragraph(loaded._fitted).text
    assert "Values were missing in weak (20) and stage (12); 92 of the 120 rows (77%) were complete." in text
    assert "The imputation model held dose, noise, weak, cd4, stage and y." in text
    assert "weak and cd4 by predictive mean matching; stage by multinomial regression" in text
    loaded.report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    for kind in ("counts", "characteristics", "values", "estimates", "monte_carlo"):
        table = imputed().missing_table(kind)
        assert all(note in page for note in table.footnotes)
        assert all(cell in page for cell in table.to_frame().to_numpy().ravel())
