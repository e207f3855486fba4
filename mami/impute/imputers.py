"""One interface to every imputer, for `mami(imputer=...)` and the bootstrap."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from mami.arrays import Ints
from mami.checks import choice
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.impute.amelia.imputer import AmeliaImputer
from mami.impute.foreign import FunctionImputer, SklearnImputer
from mami.impute.frames import as_imputations, checked_frame, has_gaps
from mami.impute.mice.imputer import MiceImputer
from mami.impute.roles import choose_roles
from mami.inputs.imputations import ImputedData, Recipe
from mami.inputs.table import Table, to_table

_OWN: dict[str, type[AmeliaImputer | MiceImputer]] = {"amelia": AmeliaImputer, "mice": MiceImputer}


class Imputer(Protocol):
    """Completes a resample m times. It can be pickled, and called from several threads at once.

    `table` holds the `rows` of the original data. The results have its columns, kinds and codes, except that integers
    may become real, and they share its complete columns. A breakdown raises `MamiError`.
    """

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]: ...


def with_categories(frame: pd.DataFrame, model: FullModel | None, imputer: Any) -> pd.DataFrame:
    """An imputer that makes its own choices must know which numbers are codes, or it would draw values between them."""
    if model is None or not (isinstance(imputer, str) or hasattr(imputer, "fit_transform")):
        return frame
    coded = model.coded_columns
    numeric = [
        label for label, column in frame.items() if str(label) in coded and pd.api.types.is_numeric_dtype(column)
    ]
    return frame.astype(dict.fromkeys(numeric, "category"))


def prepare_imputer(
    source: Any, original: pd.DataFrame, model: FullModel | None = None, r_compat: bool = False
) -> Imputer:
    """Check once that `source` can impute `original`.

    `source` is a `Recipe`, "amelia", "mice", a scikit-learn imputer or a function `(frame, m, rng) -> list of frames`.
    """
    original = checked_frame("X_org", original)
    return _prepare(source, original, to_table(original))


def impute(
    frame: pd.DataFrame, imputer: Any, m: int, seed: int, model: FullModel | None = None, r_compat: bool = False
) -> ImputedData:
    """Impute one frame with an imputer's own choices. What the user should know is in the notes; nothing is warned."""
    original = with_categories(checked_frame("X", frame), model, imputer)
    table, rng = to_table(original), np.random.default_rng(seed)
    prepared = _prepare(imputer, original, table)
    if isinstance(prepared, MiceImputer):
        run = prepared.run(table, m, rng)
        return as_imputations(original, table, run.completed, run.notes, seed, Recipe("mice", prepared.settings))
    completed = prepared(table, np.arange(len(original)), m, rng)
    notes, recipe = list(prepared.notes), None
    if isinstance(prepared, AmeliaImputer):
        notes, recipe = choose_roles(table).notes + notes, Recipe("amelia", prepared.settings)
    elif m > 1 and any(map(has_gaps, table.values())) and all(_equal(other, completed[0]) for other in completed[1:]):
        notes.append("The imputer gave equal imputations, so the limits ignore the uncertainty about the gaps.")
    return as_imputations(original, table, completed, notes, seed, recipe)


def _prepare(
    source: Any, original: pd.DataFrame, table: Table
) -> AmeliaImputer | MiceImputer | SklearnImputer | FunctionImputer:
    if isinstance(source, str):
        source = _default_recipe(choice("imputer", source, _OWN), table)
    if isinstance(source, Recipe):
        if source.obstacles:
            raise MamiError(
                f"These imputations cannot be made again here, as they used {', '.join(source.obstacles)}. "
                "Pass imputer='amelia', 'mice', a scikit-learn imputer or a function."
            )
        return _OWN[choice("imputer", source.imputer, _OWN)](table, source.settings)
    if isinstance(source, type):
        raise MamiError(f"imputer is the class {source.__name__}. Pass an instance: {source.__name__}(...).")
    if hasattr(source, "fit_transform"):
        return SklearnImputer(table, source)
    if callable(source):
        return FunctionImputer(original, source)
    raise MamiError(
        "imputer must be 'amelia', 'mice', a scikit-learn imputer or a function (frame, m, rng) -> list of frames, "
        f"not a {type(source).__name__}."
    )


def _default_recipe(name: str, table: Table) -> Recipe:
    if name == "mice":
        return Recipe(name)
    roles = choose_roles(table)
    return Recipe(name, {"idvars": roles.idvars, "noms": roles.noms, "ords": roles.ords})


def _equal(first: Table, second: Table) -> bool:
    return all(np.array_equal(column.values, second[name].values, equal_nan=True) for name, column in first.items())
