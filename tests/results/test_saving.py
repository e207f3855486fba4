"""Saved results, with a sample of each released format."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from tests.reference import load

SAMPLES = Path(__file__).parents[1] / "saved"
# The call behind the samples. They stand for what users have saved: add new ones, and never write these again.
CALL = {
    "formula": "low ~ poly(age, 2) + lwt + factor(race)*smoke + I(ptl > 0)", "model": "binomial", "imputer": "mice",
    "m": 3, "subset": "dc(lwt, smoke)", "revised_var": False, "report_exp": True,
    "inference": "+boot", "B": 6, "seed": 11,
}  # fmt: skip
TABLES = ("coefficients_ma", "coefficients_s", "coefficients_full", "coefficients_ma_boot", "coefficients_boot_s")


def analyse(**changes):
    return mami.mami(load("birthwt_na"), **CALL | changes)


@pytest.fixture(scope="module")
def fit():
    return analyse()


def test_result_format_1():
    loaded, expected = mami.load(SAMPLES / "result-1.mami"), json.loads((SAMPLES / "result-1.json").read_text())
    for name in TABLES:
        assert_allclose(getattr(loaded, name), expected[name], 1e-12)
    assert_allclose(loaded.predict(load("birthwt").head(3)), expected["predict"], 1e-6)
    assert_allclose(loaded.models(top=25)["weight"], expected["weights"], 1e-5)
    assert loaded.setup.seed == 11
    assert "factor(race)2:smoke" in str(loaded.table(unadjusted=True)) + str(loaded)
    assert loaded.plot().axes


@pytest.mark.parametrize(
    "options",
    [
        {"subset": lambda terms: len(terms) > 1, "revised_var": False, "inference": "+boot", "B": 3},
        {"criterion": "BIC+", "OR": np.inf, "prior_param": {"age": 0.2}, "aweights": np.arange(189) % 2 + 1},
        {"method": "MS.criterion", "id": "ftv"},
        {"outcome": ["lwt", "age"]},
        {"method": "LASSO", "lambda_choice": "common"},
        {"method": "JMA"},
    ],
)
def test_a_result_comes_back_whole(options, tmp_path):
    births = load("birthwt").assign(race=lambda d: pd.cut(d["race"], 3)).rename(index="row {}".format)
    fit = mami.mami(births, **{"outcome": "lwt", "var_remove": ["ptl", "ht"]} | options)
    fit.save(tmp_path / "fit.mami")
    mami.load(tmp_path / "fit.mami").save(tmp_path / "again.mami")
    loaded = mami.load(tmp_path / "again.mami")
    assert str(loaded) == str(fit)
    assert loaded.setup == fit.setup
    pd.testing.assert_frame_equal(loaded.tidy(), fit.tidy(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(births.head()), fit.predict(births.head()))
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.mami").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(mami.MamiError, match="No space left"):
        fit.save(tmp_path / "fit.mami")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bad_files(tmp_path):
    (tmp_path / "cut").write_bytes((SAMPLES / "result-1.mami").read_bytes()[:5000])
    with zipfile.ZipFile(tmp_path / "later", "w") as archive:
        archive.writestr("result.json", json.dumps({"format": "mami result", "version": 99}))
    for name, message in {"cut": "is damaged", "later": "needs a later version", "absent": "cannot be read"}.items():
        with pytest.raises(mami.MamiError, match=message):
            mami.load(tmp_path / name)
