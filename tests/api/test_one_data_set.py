"""The functions for one data set notice stacked imputations."""

import numpy as np
import pandas as pd
import pytest

import mami
from tests.oracle import simulated

CALLS = {
    "mma": lambda frame: mami.mma(frame, "y ~ ."),
    "jma": lambda frame: mami.jma(frame["y"], frame.drop(columns="y")),
    "lae": lambda frame: mami.lae(frame, "y"),
    "mopt": lambda frame: mami.mopt("y ~ .", frame),
}


@pytest.mark.parametrize("name", CALLS)
def test_stacked_imputations_get_a_note_and_a_replicated_experiment_none(name):
    rng = np.random.default_rng(1)
    frame = simulated("gaussian", n=60, p=3)
    imputed = [frame.assign(x1=frame["x1"].where(frame.index % 5 > 0, rng.normal(size=60))) for _ in range(4)]
    assert "4 imputations" in CALLS[name](pd.concat(imputed, ignore_index=True)).notes[0]
    replicated = [frame.assign(y=frame["x1"] + rng.normal(size=60)) for _ in range(4)]
    assert not CALLS[name](pd.concat(replicated, ignore_index=True)).notes
