"""From what `imputer=` or a recipe names to an `Imputer`, for `mami()` and the bootstrap."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mami.checks import choice
from mami.design.terms import FullModel
from mami.errors import MamiError, listing
from mami.impute.amelia.imputer import AmeliaImputer
from mami.impute.auxiliary import AuxiliaryGuard
from mami.impute.estimator import SklearnImputer
from mami.impute.frames import checked_frame, impute_frame
from mami.impute.function import FunctionImputer
from mami.impute.informed.assembly import AMELIA, MICE, refuse_missing_groups, with_matched_counts
from mami.impute.informed.weights import WithWeights
from mami.impute.interface import Imputer
from mami.impute.mice.imputer import MiceImputer
from mami.impute.smcfcs import imputer as smcfcs
from mami.inputs.imputations import ImputedData, Recipe
from mami.inputs.table import Table, to_table


@dataclass(frozen=True, kw_only=True)
class OwnImputer:
    """Two ways to prepare one of our imputers for the original data.

    Attributes
    ----------
    from_settings
        With a recipe's settings.
    for_model
        With settings that it chooses itself, given the analysis model and `r_compat`.
    """

    from_settings: Callable[[Table, Mapping[str, Any]], Imputer]
    for_model: Callable[[Table, FullModel | None, bool], Imputer]


IMPUTERS = {
    "smcfcs": OwnImputer(from_settings=smcfcs.from_settings, for_model=smcfcs.for_model),
    "amelia": OwnImputer(from_settings=AmeliaImputer, for_model=AMELIA.prepare),
    "mice": OwnImputer(from_settings=MiceImputer, for_model=MICE.prepare),
}


def impute(
    frame: pd.DataFrame,
    imputer: object,
    m: int,
    seed: int,
    model: FullModel | None = None,
    r_compat: bool = False,
    carried: Table | None = None,
) -> ImputedData:
    """Impute one frame with an imputer's own choices. What the user should know is in the notes; nothing is warned.

    `carried` holds the model's weights if they are no column of the frame.
    """
    original = with_categories(checked_frame("X", frame), model, imputer)
    table = to_table(original)
    return impute_frame(_prepare(imputer, original, table, model, r_compat, carried or {}), original, table, m, seed)


def prepare_imputer(
    source: object,
    original: pd.DataFrame,
    model: FullModel | None = None,
    r_compat: bool = False,
    carried: Table | None = None,
) -> Imputer:
    """Check once that `source` can impute `original`, and return it ready for resamples.

    `source` is a `Recipe`, an imputer's name, a scikit-learn imputer or a function `(frame, m, rng) -> list of frames`.
    """
    original = checked_frame("X_org", original)
    table = to_table(original)
    imputer = _prepare(source, original, table, model, r_compat, carried or {})
    if model is None or isinstance(imputer, FunctionImputer):
        return imputer
    return AuxiliaryGuard(imputer, table, model.columns)


def with_categories(frame: pd.DataFrame, model: FullModel | None, imputer: object) -> pd.DataFrame:
    """An imputer that makes its own choices must know which numbers are codes, or it would draw values between them."""
    if model is None or not (isinstance(imputer, str) or hasattr(imputer, "fit_transform")):
        return frame
    coded = model.coded_columns
    numeric = [
        label for label, column in frame.items() if str(label) in coded and pd.api.types.is_numeric_dtype(column)
    ]
    return frame.astype(dict.fromkeys(numeric, "category"))


def _prepare(
    source: object, original: pd.DataFrame, table: Table, model: FullModel | None, r_compat: bool, carried: Table
) -> Imputer:
    if isinstance(source, str):
        own = IMPUTERS[choice("imputer", source, IMPUTERS)]
        if model is None or model.weights is None or model.weights not in carried:
            return own.for_model(table, model, r_compat)
        weights = {model.weights: carried[model.weights]}
        return WithWeights(own.for_model(table | weights, model, r_compat), weights)
    if isinstance(source, Recipe):
        if source.obstacles:
            raise MamiError(
                f"These imputations cannot be made again here, as they used {', '.join(source.obstacles)}. "
                f"Pass imputer={listing(IMPUTERS)}, a scikit-learn imputer or a function."
            )
        return IMPUTERS[choice("imputer", source.imputer, IMPUTERS)].from_settings(table, source.settings)
    if isinstance(source, type):
        raise MamiError(f"imputer is the class {source.__name__}. Pass an instance: {source.__name__}(...).")
    if hasattr(source, "fit_transform"):
        if model is None:
            return SklearnImputer(table, source)
        refuse_missing_groups(table, model)
        return with_matched_counts(SklearnImputer(table, source), table, model)
    if callable(source):
        return FunctionImputer(original, source)
    raise MamiError(
        f"imputer must be {listing(IMPUTERS)}, a scikit-learn imputer or a function (frame, m, rng) -> list of frames, "
        f"not a {type(source).__name__}."
    )
