"""R's Monte Carlo summaries of imputations, and data for the tests of the imputers."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mami
from mami.design.formula import model_from_formula
from mami.inputs.table import to_table
from tests.reference import SHIPPED, load


def reference_case(section, name):
    paths = [SHIPPED / "imputation.json", SHIPPED / "imputation_options.json"]
    if root := os.environ.get("MAMI_REFERENCE"):
        paths.append(Path(root) / "imputation.json")
    for path in paths:
        if case := json.loads(path.read_text()).get(section, {}).get(name):
            return case
    pytest.skip(f"{name} may not ship; set MAMI_REFERENCE to a folder that has it")


def case_data(case):
    frame = load(case["data"].removesuffix(".csv"), case["categorical"])
    for name, step in (case.get("blank") or {}).items():
        frame[name] = frame[name].mask(np.arange(len(frame)) % step == 0)
    return frame.astype({name: pd.CategoricalDtype(ordered=True) for name in case.get("ordered", ())})


def assert_draws_agree(name, m, r_compat=True):
    """Within four standard errors of the difference between two Monte Carlo estimates."""
    case = reference_case("draws", name)
    frame = case_data(case)
    imputed = getattr(mami, case["call"])(frame, m=m, seed=1, r_compat=r_compat, **case["args"])
    for variable, expected in case["variables"].items():
        gaps = frame[variable].isna().to_numpy()
        assert gaps.sum() == expected["n_missing"]
        values = np.array([complete[variable].to_numpy(float) for complete in imputed])
        pairs = []
        for level in expected.get("shares", ()):
            is_level = values == float(level)
            pairs.append((is_level[:, gaps].mean(), expected["shares"][level]))
            pairs.append((is_level.mean(axis=1).var(ddof=1), expected["between_shares"][level]))
        if not pairs:
            pairs = [(values[:, gaps].mean(), expected["mean"]), (values[:, gaps].std(ddof=1), expected["sd"])]
            pairs.append((values.mean(axis=1).var(ddof=1), expected["between"]))
        for got, want in pairs:
            assert abs(got - want["value"]) <= 4 * want["se"] * np.sqrt(1 + case["m"] / m), (variable, got, want)


def normal_frame(n=200, seed=0):
    """Four normals correlated 0.5, with gaps in `a` and `b`. The first rows lack `a` alone."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame((rng.standard_normal((n, 4)) + rng.standard_normal((n, 1))) / np.sqrt(2), columns=list("abcd"))
    frame.loc[: n // 5 - 1, "a"] = np.nan
    frame.loc[n // 10 : n // 4, "b"] = np.nan
    return frame


def typed_frame(n=150):
    """A column of each type with gaps, under an index with repeats."""
    rng = np.random.default_rng(3)
    common = rng.standard_normal(n)

    def noisy():
        return common + rng.standard_normal(n)

    def labels(*levels):
        return np.array(levels, dtype=object)[np.digitize(noisy(), [-0.6, 0.6])]

    columns = {
        "real $": noisy(),
        "single": noisy().astype(np.float32),
        "nullable": pd.array(noisy(), dtype="Float64"),
        "count": pd.array(np.round(10 * noisy()), dtype="Int32"),
        "score": pd.array(np.digitize(noisy(), [-1, 0, 1]), dtype="Int8"),
        "flag": pd.array(noisy() > 0, dtype="boolean"),
        "loose flag": pd.Series(noisy() > 0, dtype=object),
        "group": pd.Categorical(labels("z", "a", "m"), ["z", "unused", "m", "a"]),
        "grade": pd.Categorical(labels("low", "mid", "high"), ["low", "mid", "high"], ordered=True),
        "text": pd.Series(labels("x", "y", "é"), dtype=object),
        "string": pd.array(labels("p", "q", "r"), dtype="string"),
    }
    frame = pd.DataFrame(columns)
    for name in columns:
        frame.loc[rng.choice(n, 12, replace=False), name] = np.nan if name in ("real $", "single") else None
    return frame.assign(whole=np.round(5 * noisy()).astype(np.int16)).set_axis([f"r{i % 40}" for i in range(n)])


def assert_completes(imputed, frame, now_real=()):
    """No gap is left, and nothing else has changed."""
    for complete in imputed:
        assert not complete.isna().any().any()
        assert list(complete) == list(frame)
        for name in frame:
            seen = frame[name].notna().to_numpy()
            expected = frame[name].astype("Float64") if name in now_real else frame[name]
            pd.testing.assert_series_equal(complete[name][seen], expected[seen], check_exact=True)


def full_model(formula, frame, family="gaussian"):
    return model_from_formula(formula, to_table(frame), family)


def cells(imputed, name):
    """The imputed values of a column, (imputations, gaps)."""
    gaps = imputed.original[name].isna().to_numpy()
    return np.array([complete[name].to_numpy()[gaps] for complete in imputed])
