"""What must not change when rows that do not count are added, or the same people are written down otherwise.

MAMI_PAIRS sets how many pairs of roles each model gets, and MAMI_SEED which.
"""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mami
from tests.invariance.analyses import ROLES, analysis_of, assert_same, attempt, pairs, views

EACH = int(os.environ.get("MAMI_PAIRS", "2"))
SEED = int(os.environ.get("MAMI_SEED", "0"))
# What a survey's variance, and a change to robust errors, leave alone.
ESTIMATES = ["coefficients", "predict", "effect", "quartiles", "subgroups", "contrast", "validate", "external"]
COUNTS = ["describe", "missing"]
NOT_RANDOM = [role for role in ROLES if role not in ("bootstrap", "smcfcs", "mice", "amelia")]


def cases(number, each=EACH, **choices):
    found = pairs([SEED, number], each, **choices)
    return pytest.mark.parametrize(
        "analysis",
        [analysis_of(model, roles, SEED) for model, roles in found],
        ids=["-".join([model, *roles]) for model, roles in found],
    )


def both_views(analysis, data, changed, changed_data):
    """None if both are refused."""
    right = attempt(lambda: analysis.fit(data))
    got = attempt(lambda: changed.fit(changed_data))
    assert isinstance(got, mami.MamiError) == isinstance(right, mami.MamiError), (got, right)
    if isinstance(right, mami.MamiError):
        pytest.skip(str(right))
    return views(got), views(right)


def with_outsiders(data):
    """Rows with wild values, other levels and missing cells, among the others. `inside` flags the others."""
    outsiders = data.head(24).copy()
    wild = {"x": 1e4, "z": -1e3, "site": "abroad", "exposure": 500.0, "y": 1e6, "grade": 7, "time": 90.0, "cause": 5}
    outsiders = outsiders.assign(**{name: value for name, value in wild.items() if name in data})
    outsiders.loc[::3, "x"] = np.nan
    outsiders.loc[1::3, "arm"] = np.nan
    outsiders.index = outsiders.index * 7 + 0.5
    everyone = pd.concat([data, outsiders]).sort_index()
    return everyone, everyone.index % 1 == 0


def assert_same_but_for_a_surveys_variance(analysis, got, right):
    if not analysis.is_survey:
        assert_same(got, right)
        return
    assert_same(got, right, ESTIMATES, estimates_only=True)
    assert_same(got, right, COUNTS)


@cases(1)
def test_rows_outside_where(analysis):
    data = analysis.data()
    everyone, inside = with_outsiders(data)
    if "w" in everyone:
        everyone["w"] = everyone.w.where(inside | (np.arange(len(inside)) % 2 == 0))
    changed = analysis.with_options(where="inside")
    got, right = both_views(analysis, data.assign(inside=True), changed, everyone.assign(inside=inside))
    assert_same_but_for_a_surveys_variance(analysis, got, right)


@pytest.mark.parametrize("weights", ["aweights", "sweights"])
@cases(2, max(EACH // 2, 1), roles=[role for role in ROLES if role not in ("aweights", "sweights", "firth")])
def test_rows_of_weight_zero(analysis, weights):
    if not analysis.is_survey:
        analysis = analysis.with_options(**{weights: "w"})
    data = analysis.data()
    everyone, inside = with_outsiders(data)
    got, right = both_views(analysis, data, analysis, everyone.assign(w=everyone.w * inside))
    assert_same_but_for_a_surveys_variance(analysis, got, right)


def split(data, rng):
    """Each person's follow-up in up to three rows, shuffled."""
    cuts = np.sort(rng.uniform(0, 2, (len(data), 2)), axis=1)
    ends = np.column_stack([np.zeros(len(data)), cuts, np.full(len(data), np.inf)])
    parts = []
    for start, stop in zip(ends.T, ends.T[1:], strict=False):
        events = {name: data[name] * (data.time <= stop) for name in ("dead", "cause") if name in data}
        parts.append(data.assign(start=start, time=np.minimum(data.time, stop), **events)[data.time > start])
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=1)


@cases(3, 3 * EACH, models=["cox", "competing"], roles=[role for role in NOT_RANDOM if "id" not in ROLES[role][1]])
def test_split_follow_up(analysis):
    analysis = analysis.with_options(id="person")
    data = analysis.data()
    changed = replace(analysis, left=analysis.left.replace("(", "(start, "))
    got, right = both_views(analysis, data, changed, split(data, np.random.default_rng(SEED)))
    if isinstance(got["missing"], pd.DataFrame):
        got["missing"] = got["missing"].drop("start", level=0, errors="ignore")
    if "fweights" in analysis.options:  # only the copies of start-stop rows are known to be different people
        assert_same(got, right, [name for name in ESTIMATES if name != "external"], estimates_only=True)
    else:
        assert_same(got, right, [name for name in right if name != "external"])


def test_each_copy_of_a_persons_rows_is_a_person():
    analysis = analysis_of("cox", ["fweights", "bootstrap"], SEED).with_options(id="person")
    rows = split(analysis.data(), np.random.default_rng(SEED))
    analysis = replace(analysis, left="Surv(start, time, dead)")
    copies = rows.loc[rows.index.repeat(rows.copies)].drop(columns="copies")
    copies["person"] = pd.factorize(2 * copies.person + copies.groupby(level=0).cumcount())[0]
    got, right = both_views(analysis, rows, analysis.with_options(fweights=None), copies)
    assert_same(got, right, [name for name in right if name != "external"])


@cases(4, max(EACH // 2, 1), having=["fweights"])
def test_expanded_frequencies(analysis):
    data = analysis.data()
    changed = analysis.with_options(fweights=None)
    got, right = both_views(analysis, data, changed, data.loc[data.index.repeat(data.copies)].drop(columns="copies"))
    assert_same(got, right, [name for name in right if name != "external"])


@cases(5, max(EACH // 2, 1), having=["survey"])
def test_units_numbered_anew_in_each_stratum(analysis):
    data = analysis.data()
    assert_same(*both_views(analysis, data, analysis, data.assign(unit=9 - data.unit // 3)))


@cases(6)
def test_saving_and_loading(analysis, tmp_path):
    fit = attempt(lambda: analysis.fit(analysis.data()))
    if isinstance(fit, mami.MamiError):
        pytest.skip(str(fit))
    fit.save(tmp_path / "fit.mami")
    loaded = mami.load(tmp_path / "fit.mami")
    assert_same(views(loaded), views(fit))
    assert str(loaded) == str(fit)
