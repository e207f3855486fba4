"""A survey's subpopulation, marked by weights of 0."""

import numpy as np
from numpy.testing import assert_allclose

import mami
from tests.oracle import simulated


def test_units_without_weight_get_a_note_whose_advice_gives_the_domain_variance():
    unit = np.arange(600) // 10
    inside = unit % 3 > 0
    frame = simulated("gaussian", n=600, p=1).assign(unit=unit, stratum=unit // 3)
    call = {"method": "full", "sweights": "w", "id": "unit", "survey_strata": "stratum"}
    zeros = mami.mami("y ~ x1", data=frame.assign(w=1.0 * inside), **call)
    assert any("sweights are 0 throughout 20 of the 60 units" in note for note in zeros.notes)

    advised = mami.mami("y ~ x1", data=frame.assign(w=np.where(inside, 1, 1e-9)), **call)
    assert not any("sweights are 0" in note for note in advised.notes)
    x = np.column_stack([np.ones(600), frame["x1"]]) * inside[:, None]
    residual = frame["y"].to_numpy() - x @ advised.coefficients_full["Estimate"].to_numpy()
    scores = (x * residual[:, None]).reshape(20, 3, 10, 2).sum(axis=2)
    centred = (scores - scores.mean(axis=1, keepdims=True)).reshape(60, 2)
    bread = np.linalg.inv(x.T @ x)
    variance = 3 / 2 * bread @ centred.T @ centred @ bread
    assert_allclose(advised.coefficients_full["Std.Error"] ** 2, np.diag(variance), 1e-6)
