"""The bootstrap draws and imputes the rows that the sample says."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.bootstrap.run import BootstrapOptions, bootstrap_of
from tests.bootstrap.checkpoints.make import hot_deck, incomplete, patients

BOOT = {"formula": "y ~ x + z", "method": "full", "inference": "+boot", "B": 5, "seed": 2}


def replicates(fit):
    return fit._fitted.main.draws.values


def with_outsiders(frame):
    return frame.assign(inside=frame.index % 3 > 0, x=frame["x"].where(frame.index % 3 > 0, frame["x"] * 50))


@pytest.mark.parametrize("imputer", ["mice", "amelia"])
def test_with_an_imputer_the_outsiders_are_as_if_dropped(imputer):
    frame = with_outsiders(incomplete("x"))
    dropped = mami.mami(data=frame[frame["inside"]], imputer=imputer, m=2, **BOOT)
    chosen = mami.mami(data=frame, where="inside", imputer=imputer, m=2, **BOOT)
    np.testing.assert_array_equal(replicates(chosen), replicates(dropped))


def test_imputations_of_everyone_are_drawn_and_imputed_from_everyone_and_then_cut():
    frame = incomplete("x").assign(inside=np.arange(120) % 3 > 0)
    seen = []

    def imputer(resample, m, rng):
        seen.append(hot_deck(resample, m, rng))
        return seen[-1]

    sets = hot_deck(frame, 2, np.random.default_rng(0))
    fit = mami.mami(data=sets, X_org=frame, imputer=imputer, where="inside", **BOOT)
    assert {len(sets[0]) for sets in seen} == {120}
    for found, sets in zip(replicates(fit), seen[-5:], strict=True):
        inside = [one[one["inside"]] for one in sets]
        expected = [np.linalg.lstsq(one[["x", "z"]].assign(one=1), one["y"], rcond=None)[0] for one in inside]
        np.testing.assert_allclose(found, np.mean(expected, axis=0)[[2, 0, 1]])


def test_a_survey_draws_its_empty_units_too_also_after_saving(tmp_path):
    row = np.arange(120)
    frame = patients().assign(unit=row % 12 // 2, region=row % 2, w=1.0 + row % 7)
    design = {"id": "unit", "survey_strata": "region", "sweights": "w"}
    fit = mami.mami("y ~ x + z", frame, method="full", where="unit < 4", seed=1, **design)
    fit.save(tmp_path / "fit.mami")
    for result in (fit, mami.load(tmp_path / "fit.mami")):
        resampler = bootstrap_of(result._fitted, result._origin, BootstrapOptions(B=1)).resampler
        assert resampler.units.sizes.tolist() == [10, 10, 10, 10, 0, 0] * 2
        sizes = [len(resampler(index).rows) for index in range(300)]
        assert np.mean(sizes) == pytest.approx(2 * 5 * 10 * 4 / 6, rel=0.05)
        assert len(set(sizes)) > 3


def test_a_loaded_result_cuts_the_original_data_as_the_call_did(tmp_path):
    frame = with_outsiders(incomplete("x"))
    fit = mami.mami("y ~ x + z", frame, method="full", where="inside", imputer="mice", m=2, seed=1)
    fit.save(tmp_path / "fit.mami")
    again = mami.load(tmp_path / "fit.mami").validate(B=4, X_org=frame, imputer="mice")
    pd.testing.assert_frame_equal(pd.DataFrame(again), pd.DataFrame(fit.validate(B=4)))
