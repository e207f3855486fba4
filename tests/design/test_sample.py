"""Who is analysed, and `where=`."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.design.options import Roles
from mami.design.sample import Sample
from mami.inputs.table import to_table, to_tables


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    n = 160
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "age": rng.integers(10, 80, n).astype(float),
            "sex": rng.choice(["f", "m"], n),
            "unit": np.arange(n) % 16,
            "region": np.arange(n) % 4,
            "w": rng.uniform(1, 3, n),
        }
    )
    return frame.assign(
        y=frame.x + rng.normal(size=n), pregnant=np.where(frame.sex == "f", frame.index % 5 == 0, np.nan)
    )


def sample_of(formula, frame, family="gaussian", **roles):
    table = to_table(pd.DataFrame(frame))
    return Sample(model_from_formula(formula, table, family, Roles(**roles)), table)


def test_a_person_is_an_id_whose_rows_never_overlap():
    rows = {"id": [7, 3, 7, 3], "start": [2, 0, 0, 4], "stop": [5, 4, 2, 6], "e": [1, 0, 0, 1], "x": [1, 2, 3, 4]}
    sample = sample_of("Surv(start, stop, e) ~ x", rows, group="id")
    assert (sample.size, list(sample.first_rows), list(sample.previous)) == (2, [2, 1], [2, -1, -1, 1])
    overlapping = sample_of("Surv(start, stop, e) ~ x", rows | {"start": [1, 0, 0, 4]}, group="id", robust=True)
    assert (overlapping.size, overlapping.has_unlinked_periods) == (4, True)


def test_trials_are_people():
    rows = {"yes": [1, 0, 2, 1], "no": [3, 0, 0, 1], "x": [1, 2, 3, 4], "w": [2, 1, 1, 0]}
    sample = sample_of("cbind(yes, no) ~ x", rows, "binomial", sweights="w")
    assert (sample.size, list(sample.rows), list(sample.weights)) == (6, [0, 2], [8, 2])


def test_a_missing_value_that_cannot_change_the_answer_decides_nothing(data):
    fit = mami.mami("y ~ x", data, where="age >= 18 & (sex == 'm' | !pregnant)")
    kept = data[(data.age >= 18) & (data.pregnant != 1)]
    pd.testing.assert_frame_equal(fit.predict(), mami.mami("y ~ x", kept).predict())
    assert fit.setup.left_out == {"where": len(data) - len(kept)}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("!pregnant", r"cannot be decided in \d+ rows.*'pregnant' is missing"),
        ("agee > 3", "Did you mean 'age'"),
        ("sex == 'F'", "no level 'F'"),
        ("sex = 'f'", "equality is written =="),
        ("age", "is no condition"),
        ("age > 200", "no row meets"),
        ("__import__('os').getcwd()", "where"),
        ([True, False], "where must be text"),
    ],
)
def test_bad_conditions(data, where, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami("y ~ x", data, where=where)


def test_a_condition_on_imputed_values_is_refused_unless_it_asks_for_observed_ones(data):
    incomplete = data[["y", "x", "age"]].assign(age=data.age.mask(data.index % 4 == 0))
    imputed = mami.mice(incomplete, seed=1)
    with pytest.raises(mami.MamiError, match=r"differs between the imputations.*'age' was imputed"):
        mami.mami("y ~ x", imputed, where="age > 40")
    assert mami.mami("y ~ x", imputed, where="!is.na(age) & age > 40").setup.n == (incomplete.age > 40).sum()


def test_an_error_counts_rows_as_the_user_does(data):
    wrong = data.assign(x=data.x.mask(data.index == 151, np.inf))
    with pytest.raises(mami.MamiError, match="first in row 152"):
        mami.mami("y ~ x", wrong, where="unit > 5")


def test_complete_cases_of_a_survey_are_a_domain_analysis(data):
    options = {"method": "full", "sweights": "w", "id": "unit", "survey_strata": "region"}
    lost = data.unit.isin([0, 1, 4])
    complete = mami.mami("y ~ x", data.assign(x=data.x.mask(lost)), missing_data="CC", **options).coefficients_full
    weightless = mami.mami("y ~ x", data.assign(w=data.w.mask(lost, 0)), **options).coefficients_full
    pd.testing.assert_frame_equal(complete, weightless)
    assert not np.allclose(complete, mami.mami("y ~ x", data[~lost], **options).coefficients_full)


def test_rows_of_weight_zero_are_still_predicted(data):
    data = data.assign(w=data.w.mask(data.index < 3, 0), sex=data.sex.mask(data.index == 1, "other"))
    fit = mami.mami("y ~ x + sex", data, aweights="w")
    predicted = fit.predict()["Estimate"]
    assert list(predicted.index[predicted.isna()]) == [1]
    pd.testing.assert_series_equal(predicted.drop(1), fit.predict(data.drop(1))["Estimate"])


@pytest.mark.parametrize("incomplete", ["x", "sex", "y", "w"])
def test_imputations_coded_together_are_coded_as_each_alone(data, incomplete):
    columns = data[["y", "x", "sex", "age", "w"]]
    sets = mami.mice(columns.assign(**{incomplete: data[incomplete].mask(data.index % 9 == 0)}), m=3, seed=1)
    tables = to_tables(sets.imputations)
    coding = learn_coding(model_from_formula("y ~ age + ns(x, 2) * sex + offset(w)", tables[0], "gaussian"), tables)
    for table, design in zip(tables, coding.designs(tables), strict=True):
        for field in ("x", "outcomes", "offset"):
            np.testing.assert_array_equal(getattr(design, field), getattr(coding.design(table), field))
