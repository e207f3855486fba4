"""From what `imputer=` or a recipe names to an `Imputer`, for `mami()` and the bootstrap."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Ints
from mami.checks import choice
from mami.design.expression import names_in
from mami.design.terms import FullModel
from mami.errors import MamiError, listing
from mami.impute.amelia.imputer import AmeliaImputer
from mami.impute.columns import is_incomplete, missing_count, missing_rows, observed
from mami.impute.derivation import as_made
from mami.impute.derived import Remade, derived_columns, with_formulas
from mami.impute.estimator import SklearnImputer
from mami.impute.frames import checked_frame, impute_frame
from mami.impute.function import FunctionImputer
from mami.impute.informed.assembly import AMELIA, MICE, refuse_missing_groups, with_matched_counts
from mami.impute.informed.curves import term_key
from mami.impute.informed.recoding import RecodedImputer
from mami.impute.interface import COMPATIBLE, Completion, Imputer
from mami.impute.mice.imputer import MiceImputer
from mami.impute.smcfcs import imputer as smcfcs
from mami.impute.smcfcs.plan import check_auxiliary
from mami.inputs.imputations import ImputationModel, ImputedData, Recipe
from mami.inputs.table import Column, Table, row_count, take_rows, to_table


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


def _smcfcs_for_model(original: Table, model: FullModel | None, r_compat: bool) -> Imputer:
    """A derived column is written out in the model and remade, if it is missing wherever its sources are."""
    if model is None:
        return smcfcs.for_model(original, model, r_compat)
    derived = {
        name: expression
        for name, expression in derived_columns(model, original).items()
        if name not in names_in(*model.outcomes, *model.offsets)
        and np.isnan(original[name].values[missing_rows(original, names_in(expression))]).all()
    }
    inner = smcfcs.for_model(Remade(derived).apply(original), with_formulas(model, derived), r_compat)
    known = inner.known_terms | {COMPATIBLE, *map(term_key, model.terms)}
    return RecodedImputer(inner, [Remade(derived)] if derived else [], known_terms=known)


IMPUTERS = {
    "smcfcs": OwnImputer(from_settings=smcfcs.from_settings, for_model=_smcfcs_for_model),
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


def describe(record: ImputedData) -> ImputationModel:
    """What an imputation model held, for a paper's methods section. It is empty where that is not known."""
    record = as_made(record)
    recipe = record._recipe
    if record._model.variables or recipe is None or record.original is None or recipe.imputer not in IMPUTERS:
        return record._model
    with suppress(MamiError):  # R has run settings that we would refuse
        return IMPUTERS[recipe.imputer].from_settings(to_table(record.original), recipe.settings).model
    return record._model


def with_categories(frame: pd.DataFrame, model: FullModel | None, imputer: object) -> pd.DataFrame:
    """An imputer that makes its own choices must know which numbers are codes, or it would draw values between them."""
    if model is None or not (isinstance(imputer, str) or hasattr(imputer, "fit_transform")):
        return frame
    coded = model.coded_columns
    if model.cause is not None:  # as a category, 0 would no longer mean censored
        coded = [name for name in coded if name not in names_in(*model.outcomes)]
    numeric = [
        label for label, column in frame.items() if str(label) in coded and pd.api.types.is_numeric_dtype(column)
    ]
    return frame.astype(dict.fromkeys(numeric, "category"))


def _prepare(
    source: object, original: pd.DataFrame, table: Table, model: FullModel | None, r_compat: bool, carried: Table
) -> Imputer:
    if model is not None:
        check_auxiliary(table, model)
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


class WithWeights(Imputer):
    """Weights that were given as a vector reach `inner` as their column would."""

    def __init__(self, inner: Imputer, weights: Table) -> None:
        self.model = inner.model
        self.known_terms = inner.known_terms
        self._inner = inner
        self._weights = weights

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        completion = self._inner.run(table | take_rows(self._weights, rows), rows, m, rng, diagnose)
        return replace(completion, tables=[{name: one[name] for name in table} for one in completion.tables])


class AuxiliaryGuard(Imputer):
    """A resample may hold too little of an auxiliary column to impute it. It is then imputed without that column."""

    def __init__(self, inner: Imputer, original: Table, analysed: Collection[str]) -> None:
        self._inner = inner
        needed = {*analysed, *inner.inputs}
        auxiliary = [name for name in original if name not in needed and is_incomplete(original[name])]
        # Every imputer passes over a column that a resample has made constant.
        self._constants = {name: observed(original[name])[0] for name in auxiliary if observed(original[name]).size}

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        missing = {name: missing_count(table[name]) for name in self._constants}
        sparsest_first = sorted((name for name in missing if missing[name]), key=missing.__getitem__, reverse=True)
        empty = sum(count == row_count(table) for count in missing.values())
        errors = []
        for count in range(empty, len(sparsest_first) + 1):
            try:
                return self._without(sparsest_first[:count], table, rows, m, rng, diagnose)
            except MamiError as error:
                errors.append(error)
        raise errors[-1]

    def _without(
        self, names: Sequence[str], table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool
    ) -> Completion:
        constant = {
            name: Column(np.full(rows.size, self._constants[name]), table[name].kind, table[name].levels)
            for name in names
        }
        completion = self._inner.run(table | constant, rows, m, rng, diagnose)
        untouched = {name: table[name] for name in names}
        return replace(completion, tables=[completed | untouched for completed in completion.tables])
