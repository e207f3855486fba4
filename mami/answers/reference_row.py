"""The forms that `predict(reference=)` takes."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from mami.answers.prediction import Reference
from mami.checks import choice
from mami.inputs.sources import one_frame
from mami.inputs.table import to_table

ReferenceRow: TypeAlias = Literal["mean"] | pd.DataFrame | pd.Series | Mapping[str, object]


def as_reference(reference: ReferenceRow | None) -> Reference:
    if reference is None:
        return None
    if isinstance(reference, str):
        choice("reference", reference, ("mean",))
        return "mean"
    of_values = isinstance(reference, Mapping) and all(map(np.isscalar, reference.values()))
    if of_values or isinstance(reference, pd.Series):
        reference = pd.DataFrame([dict(reference)])
    return to_table(one_frame(reference, "reference"))
