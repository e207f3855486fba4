"""Bad input names its column, and the first row or level."""

import numpy as np
import pytest

import mami
from tests.reference import load

START_STOP = "Surv(start, stop, event) ~ age"
TRIALS = "cbind(ncases, ncontrols) ~ age"
SURVEY = {"model": "binomial", "sweights": "WTMEC2YR", "id": "SDMVPSU", "survey_strata": "SDMVSTRA"}


@pytest.mark.parametrize(
    ("name", "formula", "options", "cell", "message"),
    [
        ("heart", START_STOP, {}, (4, "stop", 0), "'stop' is not after the start 'start' in 1 row, first in row 5"),
        ("heart", START_STOP, {"id": "id"}, (3, "start", 0.5), r"one person \('id'\) overlap in time, first row 4"),
        ("heart", START_STOP, {}, (6, "event", 3), "'event' has 3 values: '0', '1', '3'.*competing risks"),
        (
            "esoph",
            TRIALS,
            {"model": "binomial"},
            (2, "ncontrols", -1),
            "'ncontrols'.*row 3: there are more events than",
        ),
        ("esoph", TRIALS, {"model": "binomial"}, (2, "ncases", 0.5), "'ncases' has other values.*first in row 3"),
        ("quine", "Days ~ Sex", {"model": "negbin"}, (9, "Days", -2), "'Days' has other values.*first in row 10"),
        ("nhanes", "HI_CHOL ~ age", SURVEY, (1, "WTMEC2YR", -1), "sweights: 'WTMEC2YR'.*first in row 2"),
        ("nhanes", "HI_CHOL ~ age", SURVEY, (1, "WTMEC2YR", np.nan), "'WTMEC2YR'.*row 2"),
        ("nhanes", "HI_CHOL ~ age", SURVEY, (1, "SDMVSTRA", 7), "'SDMVSTRA' has only one unit in the stratum '7'"),
    ],
)
def test_one_bad_cell(name, formula, options, cell, message):
    row, column, value = cell
    data = load(name).astype({column: float})
    data.loc[row, column] = value
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(formula, data=data, **options)


def test_an_ordinal_outcome_needs_an_order():
    data = load("housing")
    with pytest.raises(mami.MamiError, match="'Infl' holds unordered text, first 'High'"):
        mami.mami("Infl ~ Cont", data=data, model="ordinal")
    ordered = 'factor(Infl, levels = c("Low", "Medium", "High"), ordered = TRUE) ~ Cont'
    labels = mami.mami(ordered, data=data, model="ordinal").coefficients_ma.index
    assert list(labels[:2]) == ["Low|Medium", "Medium|High"]


def test_the_rows_of_a_cluster_may_overlap():
    data = load("heart").assign(centre=lambda rows: rows["id"] % 10)
    assert mami.mami(START_STOP, data=data, id="centre", robust=True).n_models == [2]
