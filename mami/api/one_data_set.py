"""What the functions that take one complete data set say of it."""

import pandas as pd

from mami.inputs.copies import find_copies
from mami.inputs.table import Table


def stacked_notes(table: Table, way_out: str) -> list[str]:
    """The table must hold the outcome: the covariates of a planned experiment repeat without being copies."""
    copies = find_copies(pd.DataFrame({name: column.values for name, column in table.items()}))
    if copies is None:
        return []
    return [
        f"The rows look like {copies.count} imputations of the same data, so that each is counted {copies.count} times "
        f"and the fit looks far more certain than it is. {way_out}"
    ]


def pooling_advice(method: str) -> str:
    return f"Pass the imputations as a list to mami(method={method!r})."
