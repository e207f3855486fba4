"""Numbers from R and the data behind them. Those on R MAMI's HIV cohort may not ship, so their tests may skip."""

import os
from pathlib import Path

import pandas as pd
import pytest

SHIPPED = Path(__file__).parent / "reference_data"


def reference_path(relative):
    """A shipped file, or else one from the folder named by MAMI_REFERENCE."""
    for root in (SHIPPED, os.environ.get("MAMI_REFERENCE")):
        if root and (Path(root) / relative).exists():
            return Path(root) / relative
    pytest.skip(f"{relative} may not ship; set MAMI_REFERENCE to a folder that has it")


def load(name, categorical=()):
    """A data frame, or a list of them if the file has an `.imp` column. Text columns become categories."""
    frame = pd.read_csv(reference_path(f"data/{name}.csv"))
    factors = [column for column in frame if column in categorical or not pd.api.types.is_numeric_dtype(frame[column])]
    frame = frame.astype(dict.fromkeys(factors, "category"))
    if ".imp" not in frame:
        return frame
    return [part.drop(columns=".imp").reset_index(drop=True) for _, part in frame.groupby(".imp")]
