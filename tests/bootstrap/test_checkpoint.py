"""Checkpoints: resuming, what a run is known by, and a sample of each format."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mami
from mami.bootstrap.checkpoint import Checkpoint
from tests.bootstrap.checkpoints.make import BOOTSTRAP, FOLDER, calls, hot_deck, incomplete
from tests.reference import load

RELEASED = Path(__file__).parents[1] / "saved" / "checkpoint-1.jsonl"
CALL = {
    "formula": "low ~ poly(age, 2) + lwt + factor(race)*smoke + I(ptl > 0)",
    "model": "binomial",
    "imputer": "mice",
    "m": 3,
    "subset": "dc(lwt, smoke)",
    "revised_var": False,
    "report_exp": True,
    "inference": "+boot",
    "B": 6,
    "seed": 11,
}


def analyse(**changes):
    return mami.mami(load("birthwt_na"), **CALL | changes)


def stored(path):
    return np.array([json.loads(line[9:])["averaged"] for line in path.read_text().splitlines()[1:]])


@pytest.fixture(scope="module")
def fit():
    return analyse()


@pytest.fixture(scope="module")
def samples():
    return calls()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def test_a_run_killed_at_any_byte_resumes_to_the_same_result(fit, path):
    analyse(checkpoint=path)
    whole = path.read_bytes()
    header = whole.index(b"\n")
    for length in (0, header, header + 1, header + 5, len(whole) // 2, len(whole) - 1, len(whole)):
        path.write_bytes(whole[:length])
        resumed = analyse(checkpoint=path, seed=11 if length == 0 else None, ncores=2)
        assert resumed.boot_results[1].equals(fit.boot_results[1])
        assert resumed.coefficients_ma.equals(fit.coefficients_ma)
        assert resumed.notes == fit.notes


def test_a_larger_b_runs_only_the_new_replicates(fit, path):
    analyse(checkpoint=path, B=4)
    before = path.read_bytes()
    assert analyse(checkpoint=path).coefficients_ma_boot.equals(fit.coefficients_ma_boot)
    assert path.read_bytes().startswith(before)
    assert path.read_bytes().count(b"\n") == 6


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "changes", [{"criterion": "BIC"}, {"seed": 12}, {"m": 2}, {"imputer": "amelia"}, {"subset": None}, {}]
)
def test_another_run_is_refused_untouched(path, changes, version):
    if version == 1:
        shutil.copyfile(RELEASED, path)
    else:
        analyse(checkpoint=path, B=2)
    before = path.read_bytes()
    data = load("birthwt_na")
    if not changes:
        data.loc[0, "ui"] = 0
    with pytest.raises(mami.MamiError, match="left as it is"):
        mami.mami(data, **CALL | changes, checkpoint=path)
    assert path.read_bytes() == before


def test_a_resumed_run_keeps_the_scale_of_its_stored_replicates(path):
    call = {"formula": "low ~ scale(age)", "model": "binomial", "inference": "+boot", "B": 3, "seed": 1}
    first, second = (mami.mice(load("birthwt_na"), m=1, seed=seed) for seed in (1, 2))
    mami.mami(first, **call, checkpoint=path)
    resumed = mami.mami(second, **call, checkpoint=path)
    per_year = mami.mami(second, formula="low ~ age", model="binomial").coefficients_full.loc["age", "Estimate"]
    expected = per_year * first.imputations[0]["age"].std()
    assert resumed.coefficients_full["Estimate"].iloc[1] == pytest.approx(expected)


def test_a_foreign_file_is_no_checkpoint(path):
    path.write_text("a,b\n1,2\n")
    with pytest.raises(mami.MamiError, match="is no checkpoint"):
        analyse(checkpoint=path)
    assert path.read_text() == "a,b\n1,2\n"


def test_any_flipped_bit_in_the_header_is_refused(path):
    Checkpoint(path).open(11, "abc", {"scale(age)": [23.125, 5.5]})
    header = path.read_bytes()
    for position in range(len(header)):
        for bit in (0, 2):
            damaged = bytearray(header)
            damaged[position] ^= 1 << bit
            path.write_bytes(damaged)
            with pytest.raises(mami.MamiError, match="left as it is"):
                Checkpoint(path)


def test_an_accident_is_tried_again(path):
    accidents = []

    def imputer(frame, m, rng):
        if accidents and frame.duplicated().any():
            raise accidents.pop()
        return hot_deck(frame, m, rng)

    call = {"formula": "y ~ x", "data": incomplete("x"), "imputer": imputer, **BOOTSTRAP}
    expected = mami.mami(**call)
    accidents += [MemoryError(), ConnectionError("lost")]
    assert len(mami.mami(**call, checkpoint=path).boot_results[1]) == 4
    assert mami.mami(**call, checkpoint=path).boot_results[1].equals(expected.boot_results[1])


def imputer_from(body, signature="frame, m, rng", **names):
    names |= {"hot_deck": hot_deck, "__name__": "script"}
    exec(f"def imputer({signature}):\n    {body}\n    return hot_deck(frame, m, rng)", names)
    return names["imputer"]


class Shifting:
    def __init__(self, shift):
        self.shift = shift
        self.calls = 0

    def __call__(self, frame, m, rng):
        self.calls += 1
        return hot_deck(frame, m, rng)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: imputer_from(f"rng.random({k})"),
        lambda k: imputer_from(f"rng.random(({k}, 4))"),
        lambda k: imputer_from(f"[rng.random({k}) for _ in frame]"),
        lambda k: imputer_from(f"rng.random(m {'+*'[k - 1]} 2)"),
        lambda k: imputer_from("rng.random(k)", f"frame, m, rng, *, k={k}"),
        lambda k: imputer_from("rng.random(k)", f"frame, m, rng, k=({k},)"),
        lambda k: imputer_from("rng.random(K)", K=k),
        lambda k: functools.partial(imputer_from("rng.random(k)", "frame, m, rng, k"), k=np.int64(k)),
        Shifting,
    ],
)
def test_an_edited_function_is_another_run(path, make):
    call = {"formula": "y ~ x", "data": incomplete("x"), "m": 1, "checkpoint": path, **BOOTSTRAP, "B": 2}
    first = make(1)
    mami.mami(**call, imputer=first)
    mami.mami(**call, imputer=first)
    mami.mami(**call, imputer=make(1))
    with pytest.raises(mami.MamiError, match="another call"):
        mami.mami(**call, imputer=make(2))


def test_a_list_that_a_transform_reads_is_part_of_the_run(path):
    cuts = [0.0]
    imputed = mami.mice(incomplete("x"), 2, seed=1)

    def run():
        data = imputed.transform(lambda frame: frame.assign(high=frame["x"] > cuts[0]))
        return mami.mami("y ~ high", data=data, **BOOTSTRAP, checkpoint=path)

    assert run().boot_results[1].equals(run().boot_results[1])
    cuts[0] = 0.5
    with pytest.raises(mami.MamiError, match="another call"):
        run()


def test_the_degrees_of_freedom_of_pooled_tests_are_part_of_the_run(samples, path):
    call = samples["mice"] | BOOTSTRAP | {"method": "MS.pooled", "checkpoint": path}
    mami.mami(**call)
    with pytest.raises(mami.MamiError, match="another call"):
        mami.mami(**call, df="barnard-rubin")


def test_a_read_only_checkpoint_is_read_but_not_extended(samples, path):
    call = samples["complete"] | BOOTSTRAP | {"checkpoint": path}
    mami.mami(**call)
    path.chmod(0o444)
    before = path.read_bytes()
    mami.mami(**call)
    with pytest.raises(mami.MamiError, match="read-only"):
        mami.mami(**call | {"B": 7})
    assert path.read_bytes() == before


def test_the_released_sample_resumes(path):
    shutil.copyfile(RELEASED, path)
    np.testing.assert_array_equal(analyse(checkpoint=path, B=8).boot_results[1].iloc[:6], stored(RELEASED))


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("complete", None),
        ("function", None),
        ("mice", "how resamples are imputed"),
        ("amelia", "how resamples are imputed"),
        ("twin", "how resamples are imputed"),
        ("pairs", "groups and small strata"),
        ("year", "groups and small strata"),
        ("cell", "cannot estimate"),
    ],
)
def test_format_1_resumes_and_says_if_its_rule_is_corrected(samples, path, name, rule):
    sample = FOLDER / f"{name}-1.jsonl"
    shutil.copyfile(sample, path)
    for _ in range(2):
        resumed = mami.mami(**samples[name], **BOOTSTRAP | {"B": 8}, checkpoint=path)
        np.testing.assert_array_equal(resumed.boot_results[1].iloc[:6], stored(sample))
        notes = [note for note in resumed.notes if "checkpoint" in note]
        assert len(notes) == (rule is not None)
        assert all(note.startswith("6 replicates") and rule in note for note in notes)


@pytest.mark.parametrize("name", ["text", "event", "bracket", "absorbed"])
def test_format_1_with_other_coefficients_is_computed_anew(samples, path, name):
    shutil.copyfile(FOLDER / f"{name}-1.jsonl", path)
    expected = mami.mami(**samples[name], **BOOTSTRAP).boot_results[1]
    for _ in range(2):
        resumed = mami.mami(**samples[name], **BOOTSTRAP, checkpoint=path)
        assert resumed.boot_results[1].equals(expected)
        assert any("computed anew" in note for note in resumed.notes)
        assert path.read_text().count("\n") == 12


@pytest.mark.parametrize("name", ["complete", "mice", "amelia", "pairs", "shifted"])
def test_format_2_resumes(samples, path, name):
    sample = FOLDER / f"{name}-2.jsonl"
    shutil.copyfile(sample, path)
    resumed = mami.mami(**samples[name], **BOOTSTRAP | {"B": 8}, checkpoint=path)
    np.testing.assert_array_equal(resumed.boot_results[1].iloc[:6], stored(sample))
    assert not any("checkpoint" in note for note in resumed.notes)


@pytest.mark.parametrize(
    ("name", "rule"),
    [("smcfcs", "how resamples are imputed"), ("compatible", "how resamples are imputed"), ("zeros", "weight 0")],
)
def test_format_2_resumes_and_says_that_its_rule_is_corrected(samples, path, name, rule):
    sample = FOLDER / f"{name}-2.jsonl"
    shutil.copyfile(sample, path)
    for _ in range(2):
        resumed = mami.mami(**samples[name], **BOOTSTRAP | {"B": 8}, checkpoint=path)
        np.testing.assert_array_equal(resumed.boot_results[1].iloc[:6], stored(sample))
        (note,) = [note for note in resumed.notes if "checkpoint" in note]
        assert note.startswith("6 replicates in the checkpoint came from mami 0.2")
        assert rule in note
        assert path.read_text().count("\n") == 8


@pytest.mark.parametrize("name", ["complete", "function"])
def test_format_3_resumes(samples, path, name):
    sample = FOLDER / f"{name}-3.jsonl"
    shutil.copyfile(sample, path)
    resumed = mami.mami(**samples[name], **BOOTSTRAP | {"B": 8}, checkpoint=path)
    np.testing.assert_array_equal(resumed.boot_results[1].iloc[:6], stored(sample))
    assert not any("checkpoint" in note for note in resumed.notes)
