"""The path and its cross-validation, against R's cv.glmnet and against the conditions for a minimum."""

import json

import numpy as np
import pytest

from mami.methods.path.cross_validation import cross_validate, cross_validate_resample, fold_counts, least
from mami.methods.path.fit import PathFitter
from mami.methods.path.options import PathOptions, path_options
from tests.lasso_checks import FAMILIES, design_of, glmnet_frame, simulate, violation
from tests.reference import SHIPPED

GLMNET = json.loads((SHIPPED / "glmnet.json").read_text())["cases"]


@pytest.mark.parametrize("name", GLMNET)
def test_equals_cv_glmnet(name):
    case = GLMNET[name]
    design = design_of(glmnet_frame(case), case["family"], case["formula"], "w" if case["weighted"] else None)
    options = path_options(case["options"], design.layout)
    fitter = PathFitter(design, options)
    path = fitter.fit(None, options.given)
    validated = cross_validate(fitter, path, fold_counts(np.arange(design.n) % 5), options.given is not None)
    size = design.weights @ design.event if case["family"] == "cox" else design.weights.sum()
    np.testing.assert_allclose(validated.losses / size, case["cvm"], rtol=1e-7)
    np.testing.assert_allclose(path.penalties[[0, validated.best]], [case["first"], case["lambda_min"]], rtol=1e-7)
    for coef, wanted in ((path.coefs[validated.best], case["at_min"]), (path.coefs[-1], case["at_end"])):
        np.testing.assert_allclose(coef, wanted, rtol=1e-6, atol=2e-7)
        assert list(coef == 0) == [value == 0 for value in wanted]


def separated(frame, family):
    if family == "cox":  # the likelihood is monotone in a column that marks the earliest times
        return frame.assign(early=(frame.y < frame.y.quantile(0.3)) * 1.0)
    return frame.assign(
        y={"gaussian": 2 * frame.x1, "binomial": frame.x1 > 0, "poisson": frame.y * (frame.x1 > 0)}[family]
    )


HARD = {
    "constant": lambda frame, _: frame.assign(tenth=0.1, zero=0.0),
    "collinear": lambda frame, _: frame.assign(twin=-3 * frame.x1, total=frame.x1 + frame.x2),
    "nearly collinear": lambda frame, _: frame.assign(close=frame.x1 + 1e-6 * np.sin(frame.index)),
    "scaled": lambda frame, _: frame.assign(x1=frame.x1 * 1e9, x2=frame.x2 * 1e-9),
    "outlier": lambda frame, _: frame.assign(x1=frame.x1.where(frame.index > 0, 1e9)),
    "separated": separated,
    "tied": lambda frame, _: frame.assign(y=(frame.y > frame.y.min() + 0.5) * 1),
    "wide": lambda _, family: simulate(family, n=30, p=120),
    "many columns": lambda _, family: simulate(family, n=200, p=50),
}


@pytest.mark.parametrize("alpha", [1.0, 0.5, 0.0])
@pytest.mark.parametrize("kind", HARD)
@pytest.mark.parametrize("family", FAMILIES)
def test_hard_data_are_solved(family, kind, alpha):
    design = design_of(HARD[kind](simulate(family), family), family)
    fitter = PathFitter(design, PathOptions(alpha, nlambda=25))
    path = fitter.fit()
    assert path.limit < 0
    assert not path.coefs[0, int(design.intercept) :].any()
    for penalty, coef in zip(path.penalties[1::3], path.coefs[1::3], strict=True):
        assert violation(design, penalty, coef, alpha) < 1e-8
    from_cold = fitter.fit(None, path.penalties[-1:])
    assert violation(design, path.penalties[-1], from_cold.coefs[0], alpha) < 1e-8
    assert np.isfinite(cross_validate(fitter, path, fold_counts(np.arange(design.n) % 3), False).losses).all()


@pytest.mark.parametrize("p", [70, 100, 160])
def test_a_path_on_which_columns_come_and_go_stays_exact(p):
    design = design_of(simulate("gaussian", n=100, p=p), "gaussian")
    path = PathFitter(design, PathOptions(lambda_min_ratio=1e-4)).fit()
    active = path.coefs != 0
    assert (active[:-1] & ~active[1:]).sum() > 3
    assert max(violation(design, *point) for point in zip(path.penalties, path.coefs, strict=True)) < 1e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_deviances_are_the_textbook_ones(family):
    design = design_of(simulate(family), family)
    path = PathFitter(design, PathOptions(nlambda=4)).fit()
    links = path.coefs @ design.x
    if family == "cox":  # no ties, so the saturated likelihood is 0
        event = design.outcomes[1] == 1
        at_risk = design.y >= design.y[event, None]
        expected = 2 * (np.log(np.exp(links) @ at_risk.T) - links[:, event]).sum(axis=1)
    else:
        expected = design.layout.family.deviance(design.y, links).sum(axis=1)
    np.testing.assert_allclose(path.working.deviances(path.coefs), expected, rtol=1e-10)


def test_a_censored_outlier_does_not_stop_a_cox_path():
    frame = simulate("cox", n=200, p=3)
    clean = PathFitter(design_of(frame.iloc[1:], "cox"), PathOptions()).fit(None, np.array([0.0]))
    frame.loc[0, ["x2", "event"]] = [9999, 0]  # its hazard is 0 at the solution, as if it were absent
    path = PathFitter(design_of(frame, "cox"), PathOptions()).fit(None, np.array([0.01, 0.0]))
    assert path.limit < 0
    np.testing.assert_allclose(path.coefs[-1], clean.coefs[0], atol=1e-7)


def test_more_active_columns_than_the_first_room():
    design = design_of(simulate("gaussian", n=60, p=500), "gaussian")
    path = PathFitter(design, PathOptions(alpha=0.01, nlambda=10)).fit()
    assert np.count_nonzero(path.coefs[-1]) > 300
    assert path.penalties[-1] / path.penalties[0] == pytest.approx(0.01)
    assert violation(design, path.penalties[-1], path.coefs[-1], 0.01) < 1e-8


@pytest.mark.parametrize("family", FAMILIES)
def test_the_first_of_two_equal_columns_takes_all(family):
    frame = simulate(family)
    plain = PathFitter(design_of(frame, family), PathOptions()).fit()
    doubled = PathFitter(design_of(frame.assign(twin=2 * frame.x1 + 1), family), PathOptions()).fit()
    assert not doubled.coefs[:, -1].any()
    np.testing.assert_allclose(doubled.coefs[:, :-1], plain.coefs, atol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_counts_equal_repeated_rows(family):
    design = design_of(simulate(family), family)
    rows, labels = np.random.default_rng(1).integers(design.n, size=design.n), np.arange(design.n) % 5
    results = []
    for fitter, folds in (
        (PathFitter(design.take(rows), PathOptions()), fold_counts(labels)),
        (PathFitter(design, PathOptions()), fold_counts(labels, rows)),
        (PathFitter(design, PathOptions(), rough=True), fold_counts(labels, rows)),
    ):
        results.append(cross_validate(fitter, fitter.fit(folds.sum(axis=0)), folds, False))
    repeated, counted, rough = results
    np.testing.assert_allclose(counted.losses, repeated.losses, rtol=1e-8)
    np.testing.assert_allclose(counted.path.coefs, repeated.path.coefs, atol=1e-8)
    # Resamples are solved to about a hundredth of a standard error, which is 0.1 or more here.
    np.testing.assert_allclose(rough.path.coefs[rough.best], repeated.path.coefs[repeated.best], atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_penalty_with_more_columns_than_rows_stays_finite(family):
    design = design_of(simulate(family, n=30, p=60), family)
    path = PathFitter(design, PathOptions()).fit(None, np.array([0.05, 0.0]))
    assert np.isfinite(path.coefs).all()
    assert violation(design, 0.05, path.coefs[0]) < 1e-8


def test_a_tie_goes_to_the_larger_penalty():
    assert least(np.array([3.0, 2.0, 2.0 - 4e-16, 2.5])) == 1


@pytest.mark.parametrize(("n", "p"), [(150, 8), (50, 30)])
def test_a_cox_resample_chooses_as_if_it_tried_every_penalty(n, p):
    design = design_of(simulate("cox", n=n, p=p), "cox")
    rough = PathFitter(design, PathOptions(), rough=True)
    exact = PathFitter(design, PathOptions())
    for rows in np.random.default_rng(1).integers(n, size=(10, n)):
        folds = fold_counts(np.arange(n) % 5, rows)
        path = exact.fit(folds.sum(axis=0))
        losses = cross_validate(exact, path, folds, False).losses
        assert losses[cross_validate(rough, path, folds, False).best] < losses.min() + 0.05


@pytest.mark.parametrize(("family", "alpha"), [("gaussian", 0.5), ("binomial", 1), ("poisson", 1)])
def test_a_wide_resample_chooses_as_if_it_tried_every_penalty(family, alpha):
    design = design_of(simulate(family, n=90, p=60), family)
    fitter = PathFitter(design, PathOptions(alpha=alpha), rough=True)
    spared = 0
    for rows in np.random.default_rng(1).integers(90, size=(5, 90)):
        folds = fold_counts(np.arange(90) % 5, rows)
        whole = cross_validate(fitter, fitter.fit(folds.sum(axis=0)), folds, given=False)
        short = cross_validate_resample(fitter, folds, None, every_loss=False)
        np.testing.assert_allclose(short.losses, whole.losses[: len(short.losses)], rtol=1e-10)
        np.testing.assert_array_equal(short.path.coefs[short.best], whole.path.coefs[whole.best])
        spared += len(whole.losses) - len(short.losses)
    assert spared > 0
