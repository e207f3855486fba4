"""Checkpoints and saved results, with a sample of each released format."""

import json
import shutil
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


def test_a_run_killed_at_any_byte_resumes_to_the_same_result(fit, tmp_path):
    path = tmp_path / "run.jsonl"
    analyse(checkpoint=path)
    whole = path.read_bytes()
    header = whole.index(b"\n")
    for length in (0, header, header + 1, header + 5, len(whole) // 2, len(whole) - 1, len(whole)):
        path.write_bytes(whole[:length])
        resumed = analyse(checkpoint=path, seed=11 if length == 0 else None, ncores=2)
        assert resumed.boot_results[1].equals(fit.boot_results[1])
        assert resumed.coefficients_ma.equals(fit.coefficients_ma)


def test_a_larger_b_runs_only_the_new_replicates(fit, tmp_path):
    path = tmp_path / "run.jsonl"
    analyse(checkpoint=path, B=4)
    before = path.read_bytes()
    assert analyse(checkpoint=path).coefficients_ma_boot.equals(fit.coefficients_ma_boot)
    assert path.read_bytes().startswith(before)
    assert path.read_bytes().count(b"\n") == 6


@pytest.mark.parametrize(
    "changes", [{"criterion": "BIC"}, {"seed": 12}, {"m": 2}, {"imputer": "amelia"}, {"subset": None}, {}]
)
def test_another_run_is_refused_untouched(tmp_path, changes):
    path = Path(shutil.copy(SAMPLES / "checkpoint-1.jsonl", tmp_path))
    data = load("birthwt_na")
    data.loc[0, "ui"] = data.loc[0, "ui"] if changes else 0
    with pytest.raises(mami.MamiError, match="left as it is"):
        mami.mami(data, **CALL | changes, checkpoint=path)
    assert path.read_bytes() == (SAMPLES / "checkpoint-1.jsonl").read_bytes()


def test_a_resumed_run_keeps_the_scale_of_its_stored_replicates(tmp_path):
    call = {"formula": "low ~ scale(age)", "model": "binomial", "inference": "+boot", "B": 3, "seed": 1}
    first, second = (mami.mice(load("birthwt_na"), m=1, seed=seed) for seed in (1, 2))
    mami.mami(first, **call, checkpoint=tmp_path / "run.jsonl")
    resumed = mami.mami(second, **call, checkpoint=tmp_path / "run.jsonl")
    per_year = mami.mami(second, formula="low ~ age", model="binomial").coefficients_full.loc["age", "Estimate"]
    expected = per_year * first.imputations[0]["age"].std()
    assert resumed.coefficients_full["Estimate"].iloc[1] == pytest.approx(expected)


def test_a_foreign_file_is_no_checkpoint(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n1,2\n")
    with pytest.raises(mami.MamiError, match="is no checkpoint"):
        analyse(checkpoint=tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "a,b\n1,2\n"


def test_checkpoint_format_1(tmp_path):
    path = Path(shutil.copy(SAMPLES / "checkpoint-1.jsonl", tmp_path))
    stored = [json.loads(line[9:])["averaged"] for line in path.read_text().splitlines()[1:]]
    np.testing.assert_array_equal(analyse(checkpoint=path, B=8).boot_results[1].iloc[:6], stored)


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
