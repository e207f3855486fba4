"""The LASSO with its resamples, on designs with nearly as many columns as rows, beside R's cv.glmnet.

An analysis cross-validates the data and 100 resamples. Where that is slow, the data and the first few resamples are
timed, the same rows on both sides, and the time is scaled up.
"""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mami
from benchmarks.jobs import Row
from benchmarks.problems import simulated
from benchmarks.timing import Timed, in_r
from mami.design.learning import learn_coding
from mami.design.options import model_from_options
from mami.inputs.table import to_table
from mami.methods.path.cross_validation import cross_validate, cross_validate_resample, fold_counts
from mami.methods.path.fit import PathFitter
from mami.methods.path.options import PathOptions
from mami.numerics.threads import one_blas_thread

RESAMPLES = 100
FOLDS = 5
# The family, alpha, and the job in baselines.R.
KINDS = {
    "gaussian LASSO": ("gaussian", 1.0, "glmnet_gaussian"),
    "logistic LASSO": ("binomial", 1.0, "glmnet_logistic"),
    "gaussian elastic net": ("gaussian", 0.5, "glmnet_elastic"),
}
NEIGHBOURS = 0.2  # glmnet stops early, and may settle on a neighbouring penalty; these are 9.3% apart


def _cross_validation(data: pd.DataFrame, family: str, alpha: float, rows: np.ndarray, resample: bool) -> Timed:
    """What an analysis does for the data or for one resample. The value is the chosen penalty."""
    table = to_table(data)
    design = learn_coding(model_from_options(table, family, "y"), [table]).design(table)
    with one_blas_thread():
        started = time.process_time()
        fitter = PathFitter(design, PathOptions(alpha=alpha), rough=resample)
        folds = fold_counts(np.arange(design.n) % FOLDS, rows)
        if resample:
            validated = cross_validate_resample(fitter, folds, None, every_loss=False)
        else:
            validated = cross_validate(fitter, fitter.fit(), folds, given=False)
        return Timed(time.process_time() - started, validated.path.penalties[validated.best])


def _scaled_up(timings: list[Timed]) -> float:
    return timings[0].seconds + RESAMPLES * float(np.mean([one.seconds for one in timings[1:]]))


def _job(name: str, n: int, p: int, target: int, sampled: int, whole: bool = True) -> Row:
    family, alpha, r_job = KINDS[name]
    data = simulated(family, n, p)
    rng = np.random.default_rng(1)
    samples = [np.arange(n), *rng.integers(n, size=(sampled, n))]
    ours = [_cross_validation(data, family, alpha, rows, resample=index > 0) for index, rows in enumerate(samples)]
    theirs = [in_r(r_job, data.iloc[rows], []) for rows in samples]
    assert_allclose(np.log([one.value for one in ours]), np.log([one.value[0] for one in theirs]), atol=NEIGHBOURS)
    job = f"{name}, {n:,} x {p:,}, 101 paths"
    seconds = _scaled_up(ours)
    if whole:
        started = time.process_time()
        fit = mami.mami(data, outcome="y", model=family, method="LASSO", alpha=alpha, seed=1, print_warnings=False)
        seconds = time.process_time() - started
        assert_allclose(fit.lambda_, ours[0].value)
    else:
        job += f", scaled up from {sampled + 1}"
    baseline = f"`cv.glmnet` on each, scaled up from {sampled + 1}"
    return Row(job, seconds, baseline, _scaled_up(theirs), target, theirs[0].version)


def wide_lasso() -> Iterator[Row]:
    for family in ("gaussian", "binomial"):  # loads compiled code
        mami.mami(simulated(family, 50, 5), outcome="y", model=family, method="LASSO", print_warnings=False)
    yield _job("gaussian LASSO", 300, 200, target=10, sampled=6)
    yield _job("logistic LASSO", 300, 200, target=8, sampled=6)
    yield _job("gaussian elastic net", 300, 200, target=10, sampled=6)
    yield _job("gaussian LASSO", 600, 400, target=3, sampled=3)
    yield _job("gaussian LASSO", 1500, 1100, target=1, sampled=1, whole=False)
