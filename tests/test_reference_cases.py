"""Agreement with R: every stored case, each with its call, source and tolerance."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

import mami
from tests.reference import SHIPPED, load

FOLDERS = [SHIPPED, *([Path(os.environ["MAMI_REFERENCE"])] if os.environ.get("MAMI_REFERENCE") else [])]
CASES = {path.stem: path for folder in reversed(FOLDERS) for path in sorted(folder.glob("cases/*.json"))}


def unordered(name):
    """Interactions match in either order, and the levels of a row's label are joined by |."""
    parts = name if isinstance(name, tuple) else str(name).split("|")
    return "|".join(":".join(sorted(str(part).split(":"))) for part in parts)


def compare(got, want, where, rtol, atol):
    if isinstance(want, dict):
        by_name = {unordered(name): value for name, value in got.items()}
        for name, value in want.items():
            compare(by_name[unordered(name)], value, f"{where}[{name}]", rtol, atol)
    elif np.asarray(want).dtype.kind == "U":
        assert got == want, where
    else:
        assert np.size(got) == np.size(want), where
        np.testing.assert_allclose(np.ravel(got), np.ravel(want), rtol, atol, err_msg=where)


@pytest.mark.parametrize("name", sorted(CASES))
def test_case(name):
    case = json.loads(CASES[name].read_text())
    data = load(case["data"].removesuffix(".csv"), case.get("categorical", ()))
    arguments = {key: math.inf if value == "Inf" else value for key, value in case["args"].items()}
    call = case.get("call", "mami")
    if call == "jma":
        arguments |= {"x": data.drop(columns=arguments["y"]), "y": data[arguments["y"]]}
    else:
        arguments[case.get("data_arg", "X")] = data
    result = getattr(mami, call)(**arguments)
    for attribute, want in case["expect"].items():
        compare(getattr(result, attribute), want, attribute, case["rtol"], case["atol"])
    for step in case.get("then", []):
        first = data[0] if isinstance(data, list) else data
        newdata = [first.head(step["rows"])] if "rows" in step else []
        answer = getattr(result, step["method"])(*newdata, **step.get("args", {}))
        compare(answer, step["expect"], step["method"], case["rtol"], case["atol"])
