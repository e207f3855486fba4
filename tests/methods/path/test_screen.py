"""`screen=k`."""

import numpy as np
import pytest
from sklearn.linear_model import lasso_path

import mami
from mami import MamiError
from tests.lasso_checks import simulate


def screened(data, k, formula=None, **options):
    options = {"method": "MS.criterion", "print_warnings": False} | options
    return mami.mami(data, formula=formula, screen=k, **options)


def clinic():
    """`age` and `noise` do nothing."""
    rng = np.random.default_rng(4)
    frame = simulate("gaussian", n=300, p=3).assign(age=rng.uniform(20, 60, 300), noise=rng.normal(size=300))
    stage = rng.integers(1, 4, 300)
    return frame.assign(stage=stage, y=frame.y + stage)


@pytest.mark.parametrize(("n", "p", "k"), [(100, 12, 4), (30, 80, 15)])
def test_against_scikit_learn(n, p, k):
    frame = simulate("gaussian", n, p)
    x, y = frame.drop(columns="y"), frame.y - frame.y.mean()
    x = (x - x.mean()) / x.std(ddof=0)
    penalties = (x.T @ y).abs().max() / n * np.geomspace(1, 1e-2 if n < p else 1e-4, 100)
    coefs = lasso_path(x, y, alphas=penalties, tol=1e-13, max_iter=1_000_000)[1]
    explained = 1 - ((y.to_numpy()[:, None] - x.to_numpy() @ coefs) ** 2).sum(axis=0) / (y @ y)
    ends = (explained > 0.999) | (np.diff(explained, prepend=0) < 1e-5 * explained)
    active = np.abs(coefs[:, : next((i + 1 for i in range(4, 100) if ends[i]), 100)]) > 1e-12
    sizes = active.sum(axis=0)
    wanted = x.columns[~active[:, np.argmin(np.abs(sizes.max() - k - sizes))]].tolist()
    fit = screened(frame, k, outcome="y")
    assert fit.screened == wanted
    assert fit.coefficients_s.index[1:].tolist() == [name for name in x if name not in wanted]
    assert not [line for line in fit.r_differences if "screen" in line]


def test_a_formula_loses_every_term_of_a_removed_variable():
    fit = screened(clinic(), 2, "y ~ noise * x1 + x2 + x3 + log(age) + I(age^2) + I(x2^2) + factor(stage)")
    assert fit.screened == ["age", "noise"]
    assert fit.setup.formula == "y ~ x1 + x2 + x3 + I(x2^2) + factor(stage)"
    assert any("'age', 'noise'" in note for note in fit.notes)


def test_r_matches_parts_of_names():
    options = {"outcome": "y", "add_factor": "stage", "add_interaction": [("x1", "stage"), ("x1", "x2")]}
    ours, as_in_r = screened(clinic(), 2, **options), screened(clinic(), 2, r_compat=True, **options)
    assert ours.screened == as_in_r.screened == ["age", "noise"]
    assert ours.setup.formula == "y ~ x1 + x2 + x3 + factor(stage) + x1:factor(stage) + x1:x2"
    assert as_in_r.setup.formula == "y ~ x1 + x2 + x3 + stage + x1:x2"
    assert any("whole names" in line for line in ours.r_differences)
    assert not as_in_r.r_differences


def test_only_r_screens_the_weights():
    frame = clinic().assign(noise=lambda frame: np.abs(frame.noise))
    assert screened(frame, 1, outcome="y", aweights="noise").screened == ["age"]
    assert screened(frame, 2, outcome="y", aweights="noise", r_compat=True).screened == ["age", "noise"]


def test_an_offset_stays_in_the_path():
    rng, frame = np.random.default_rng(0), simulate("poisson", n=300, p=3)
    frame = frame.assign(exposure=2 * frame.x3, y=rng.poisson(np.exp(0.5 * frame.x1 - 0.5 * frame.x2 + 2 * frame.x3)))
    assert screened(frame, 1, "y ~ x1 + x2 + x3 + offset(exposure)", model="poisson").screened == ["x3"]


def test_the_first_imputation_decides():
    frame = clinic()
    other = frame.assign(y=frame.y + frame.age)
    assert screened([frame, other], 2, outcome="y").screened == ["age", "noise"]
    assert "age" not in screened([other, frame], 2, outcome="y").screened


def test_refusals():
    frame = clinic()
    with pytest.raises(MamiError, match="screen=6 must be below the number of covariates, which is 6"):
        screened(frame, 6, outcome="y")
    with pytest.raises(MamiError, match="screen does not go with id"):
        screened(frame, 1, outcome="y", id="stage")
    with pytest.raises(MamiError, match="screen takes one outcome"):
        screened(frame, 1, outcome=["y", "x1"])
    with pytest.raises(MamiError, match="removes every covariate"):
        screened(frame.assign(age=1.0, noise=2.0), 4, outcome="y")


def test_a_curve_keeps_its_variable():
    frame = simulate("gaussian", n=100, p=4).assign(z=np.linspace(-2, 2, 100))
    frame["y"] += 2 * frame["z"] ** 2
    assert "z" not in mami.mami("y ~ x1 + x2 + x3 + x4 + z + rcs(z, 4)", data=frame, screen=2).screened


def test_a_stratum_is_not_screened():
    frame = simulate("cox", n=90, p=4).assign(s=list("abc") * 30)
    fit = mami.mami("Surv(y, event) ~ x1 * s + x2 + x3 + x4 + strata(s)", data=frame, screen=1)
    assert fit.screened == mami.mami("Surv(y, event) ~ x1 + x2 + x3 + x4", data=frame, screen=1).screened
    assert "x1:factor(s)b" in fit.coefficients_ma.index
