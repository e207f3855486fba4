"""Every allowed pairing, with and without the bootstrap.

With two strong terms and many rows, any method must come close to the full model, which statsmodels fits. The bootstrap
must leave the point estimate alone, and its first replicate must equal the method run on that resample.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mami
from mami.methods.pairings import PAIRINGS, Part, uses_criterion
from tests.oracle import assert_same_numbers, fit_one, outcome_of, simulated

N = 400
ORACLE_FAMILIES = ("gaussian", "binomial", "poisson", "cox")
CALLS = [
    pytest.param(
        family,
        {"method": row.method, "criterion": criterion, **grouping},
        id="-".join([row.method, criterion, family, *grouping]),
    )
    for row in PAIRINGS
    for criterion in (row.criteria if uses_criterion(row.method) else row.criteria[:1])
    for family in row.families
    if family in ORACLE_FAMILIES
    for grouping in ({}, {"id": "g"}, {"id": "g", "frailty": True})
    if (not grouping or Part.ID in row.takes) and (family == "cox" or "frailty" not in grouping)
]


@pytest.mark.parametrize(("family", "call"), CALLS)
def test_pairing(family, call):
    frame = simulated(family, n=N, p=2, seed=3, slopes=(1.2, -1.0))
    if family == "cox":  # without ties, Breslow's and Efron's likelihoods are the same
        frame["y"] += np.random.default_rng(3).random(N)
    frame = frame.assign(g=np.arange(N) // 8) if "id" in call else frame
    call = call | outcome_of(family) | {"seed": 1} | ({"B_var": 5} if call["method"] == "LAE" else {})
    plain, boot = mami.mami(frame, **call), mami.mami(frame, inference="+boot", B=3, **call)
    b, covariance, *_ = fit_one(frame, family, ["x1", "x2"])
    error = np.sqrt(np.diag(covariance))
    shrinks = (call["method"], call["criterion"]) == ("MA.criterion", "g-prior")
    exact = uses_criterion(call["method"]) and "id" not in call and not shrinks
    assert (abs(plain.summary()["Estimate"] - b) < (1e-3 if exact else 1) * error).all()
    assert_same_numbers(plain, boot, 0, 0)

    rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(1, 0)))
    if "id" in call:
        rows = (8 * rng.integers(N // 8, size=N // 8)[:, None] + np.arange(8)).ravel()
        again = mami.mami(frame.iloc[rows].assign(g=frame["g"].to_numpy()), **call)
    else:
        again = mami.mami(frame.iloc[rng.integers(N, size=N)], **call)
    for replicates, table in zip(boot.boot_results, (again.coefficients_s, again.coefficients_ma), strict=True):
        assert (replicates is None) == (table is None)
        if table is not None:
            assert_allclose(replicates.loc[1], table["Estimate"], rtol=0, atol=1e-3 * error.min())
    assert "bootstrap" in str(boot)
    assert boot.plot().axes
