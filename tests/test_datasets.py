import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

from mami import datasets
from mami.impute.imputers import prepare_imputer
from mami.inputs.table import to_table
from tests.imputation_cases import assert_completes
from tests.reference import load

COHORT_SCRIPT = Path(__file__).parents[1] / "data" / "make_cohort.py"


@pytest.mark.parametrize("name", ["prostate", "birthwt", "cement", "freetrade", "lung"])
def test_published_data_equal_those_behind_the_reference_cases(name):
    # The source of the prostate data rounds to four decimals.
    tolerance = 5e-5 if name == "prostate" else 0
    pd.testing.assert_frame_equal(
        getattr(datasets, name)(), load(name, ["race"]), check_exact=False, rtol=0, atol=tolerance
    )


def test_only_data_sets_are_shown():
    assert {name for name in vars(datasets) if not name.startswith("_")} == set(dir(datasets)) == set(datasets.__all__)


def test_the_competing_risks_and_the_trial_have_their_published_counts():
    assert datasets.mgus()["event"].value_counts().to_dict() == {"death": 860, "censored": 409, "progression": 115}
    assert datasets.beat_the_blues().groupby("month")["bdi"].count().tolist() == [97, 73, 58, 52]


def test_each_call_gives_a_fresh_frame():
    first = datasets.cement()
    first.loc[0, "y"] = -1
    assert datasets.cement().loc[0, "y"] == 78.5


def test_the_lung_imputations_complete_lung_and_can_be_made_again():
    imputed = datasets.lung_imputed()
    assert_completes(imputed, datasets.lung())
    assert len({complete["meal.cal"].sum() for complete in imputed}) == 5
    imputer = prepare_imputer(imputed._recipe, imputed.original)
    (again,) = imputer(to_table(imputed.original), np.arange(227), 1, np.random.default_rng(1))
    assert np.isfinite(again["meal.cal"].values).all()


def test_the_cohort_has_its_categories_and_gaps():
    cohort = datasets.hiv_cohort()
    levels = {name: [str(level) for level in cohort[name].cat.categories] for name in cohort.select_dtypes("category")}
    assert levels == {"hospital": ["3", "4", "5"], "period": ["2001", "2004", "2007"], "stage": ["2", "3", "4"]}
    assert list(cohort.columns[cohort.isna().any()]) == ["cd4", "cd4slope6", "wt", "haem", "stage", "tb", "cm"]
    assert (len(cohort), cohort["dead"].sum()) == (5000, 498)


def test_the_cohort_script_draws_from_the_stated_model():
    script = runpy.run_path(str(COHORT_SCRIPT))
    rng = np.random.default_rng(script["SEED"])
    cohort = script["draw_follow_up"](script["draw_covariates"](rng), rng)
    x = cohort.drop(columns=["futime", "dead", "stage"]).assign(
        stage3=cohort["stage"] == 3, stage4=cohort["stage"] == 4
    )
    fit = PHReg(cohort["futime"], x.astype(float), cohort["dead"]).fit()
    truth = [script["LOG_HAZARD_RATIOS"].get(name, 0) for name in x]
    assert np.abs((fit.params - truth) / fit.bse).max() < 3


def test_no_patient_comes_from_the_cohort_of_r_mami():
    ours, theirs = datasets.hiv_cohort(), load("hiv")
    assert list(ours) == list(theirs)
    assert ours.merge(theirs, on=["futime", "dead", "sex", "age", "cd4", "wt", "haem"]).empty
