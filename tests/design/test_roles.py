"""Survey designs and other options, from the roles to a design's arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.design.options import Roles
from mami.inputs.table import to_table

SURVEY = pd.DataFrame(
    {
        "y": [1.0, 3, 2, 5, 4, 7, 6, 9],
        "x": [1.0, 2, 3, 4, 5, 6, 7, 9],
        "region": ["north"] * 4 + ["south"] * 4,
        "unit": [1, 1, 2, 2] * 2,
        "w": [10.0, 20, 30, 0, 10, 20, 30, 20],
    }
)
DESIGN = Roles(sweights="w", group="unit", survey_strata="region")


def design_of(formula, roles, data=SURVEY, family="gaussian"):
    table = to_table(data)
    return learn_coding(model_from_formula(formula, table, family, roles), [table]).design(table)


def test_units_nest_in_strata_and_weights_have_mean_one():
    design = design_of("y ~ .", DESIGN)
    assert design.layout.labels == ("(Intercept)", "x")
    assert design.specification.robust
    assert design.groups.tolist() == [0, 0, 1, 2, 2, 3, 3]
    assert design.survey_strata.tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert_allclose(design.weights, [0.5, 1, 1.5, 0.5, 1, 1.5, 1])
    assert design.take(np.array([6, 0])).survey_strata.tolist() == [0, 1]


def test_cluster_in_a_formula_is_robust_errors_by_id():
    written = design_of("y ~ x + cluster(unit)", Roles()).layout.model
    assert written == design_of("y ~ x", Roles(group="unit", robust=True)).layout.model
    assert written.formula() == "y ~ x + cluster(unit)"


@pytest.mark.parametrize(
    ("formula", "roles", "change", "message"),
    [
        ("y ~ x", DESIGN, {"unit": [1, 1, 2, 2, 1, 1, 1, 1]}, "'region' has only one unit in the stratum 'south'"),
        ("y ~ x", DESIGN, {"w": [1, -1, 1, 1, 1, 1, 1, 1]}, "sweights: 'w' is negative.*first in row 2"),
        ("y ~ x", Roles(sweights="w", weights="unit"), {}, "both given"),
        ("y ~ x + (1 | unit)", Roles(robust=True), {}, r"write cluster\(unit\)"),
        ("y ~ x", Roles(ties="breslow"), {}, "It needs model='cox'"),
        ("y ~ x", Roles(firth=True), {}, "firth=True does not go with model='gaussian'"),
    ],
)
def test_bad_roles(formula, roles, change, message):
    with pytest.raises(mami.MamiError, match=message):
        design_of(formula, roles, SURVEY.assign(**change))


def test_a_time_without_surv_is_not_taken_as_uncensored():
    with pytest.raises(mami.MamiError, match="needs two outcome columns"):
        design_of("y ~ x", Roles(), family="cox")
