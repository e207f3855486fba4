"""Tables and paragraphs count the people who were analysed."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.report.text.paragraph import methods_paragraph
from mami.report.text.rounding import count_text
from tests.report_cases import clinic, with_gaps


def test_a_factors_own_slopes_count_its_levels():
    data = clinic()
    counts = mami.mami("y ~ stage:dose", data, method="full").table(counts=True).to_frame()["n"]
    assert dict(counts.iloc[-3:].droplevel(0).astype(int)) == dict(data.stage.value_counts())


@pytest.mark.parametrize(
    ("options", "words"),
    [({"sweights": "w"}, "A weight of 0, or no trials, left out 40 rows"), ({"where": "w > 0"}, "w > 0 were analysed")],
)
def test_rows_that_do_not_count_are_in_no_table(options, words):
    data = with_gaps().assign(w=np.arange(120) % 3.0)
    data.loc[data.w == 0, "stage"] = "mild"
    data.loc[data.w > 0, "stage"] = data.stage.where(data.stage != "mild", "bad")
    data.loc[1:20, "weak"] = np.nan
    result = mami.mami("y ~ weak + stage", data, method="full", imputer="mice", m=2, seed=1, **options)
    lacking = data.weak[data.w > 0].isna().sum()
    assert result.missing_table().to_frame(numbers=True).loc["weak", "Missing"] == lacking
    assert "mild" not in str(result.table())
    assert f"weak ({lacking}); {80 - lacking} of the 80 rows" in methods_paragraph(result._fitted).text
    for text in (result.table().footnotes[0], methods_paragraph(result._fitted).text, " ".join(str(result).split())):
        assert words in text
        assert "left out 40 rows" in text


def test_split_follow_up_counts_the_same_people():
    whole = mami.datasets.lung()[["time", "status", "sex", "wt.loss"]].assign(start=0.0).reset_index(names="id")
    early = whole[whole.time > 200].assign(time=200, status=whole.status.min())
    split = pd.concat([early, whole.assign(start=np.where(whole.time > 200, 200, 0))], ignore_index=True)
    formula = "Surv(start, time, status) ~ factor(sex) + wt.loss"
    one, other = (mami.mami(formula, data, id="id", method="full", missing_data="CC") for data in (whole, split))
    assert other.table().footnotes[0].startswith("n = 213 people with complete data (")
    for table in (
        lambda result: result.table(counts=True).to_frame()[["n", "Events"]],
        lambda result: result.missing_table().to_frame(),
        lambda result: result.missing_table("characteristics").to_frame(),
    ):
        pd.testing.assert_frame_equal(table(one), table(other))


def test_survey_strata_are_no_characteristic():
    data = with_gaps().assign(w=1 + np.arange(120) % 3, region=np.arange(120) % 4)
    result = mami.mami("y ~ weak", data, method="full", missing_data="CC", sweights="w", survey_strata="region")
    assert list(result.missing_table("characteristics").to_frame().index.unique(0)) == ["y", "weak"]


def test_odds_without_an_intercept_are_no_odds_ratios():
    data = mami.datasets.birthwt()
    options = {"model": "binomial", "method": "full", "report_exp": True}
    assert "OR" not in str(mami.mami("low ~ 0 + factor(race) + age", data, **options).table())
    assert "OR (95% CI)" in str(mami.mami("low ~ factor(race) + age", data, **options).table())


def test_a_mean_count_is_not_rounded_to_nothing():
    assert [count_text(*pair) for pair in [(0.4, 0.067), (1204, 0.125), (0.02, 0.0001), (0, 0)]] == [
        "0.4 (6.7)", "1,204 (12.5)", "<0.1 (<0.1)", "0 (0.0)",
    ]  # fmt: skip
