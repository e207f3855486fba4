"""From the data as given to what a bootstrap resamples, once it is clear that they are the estimate's data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.bootstrap import edits
from mami.bootstrap.resample import DerivingImputer, Resampler
from mami.bootstrap.units import Units
from mami.design.terms import FullModel
from mami.errors import MamiError, counted, listing
from mami.impute.columns import is_incomplete
from mami.impute.imputers import prepare_imputer, with_categories
from mami.inputs.imputations import Derivation, ImputedData, Recipe
from mami.inputs.sources import describe_missing, one_frame
from mami.inputs.table import Column, Table, frame_names, row_count, take_rows, to_table, to_tables


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the analysed tables came from: `X` after any imputing, and the arguments of `mami()` of these names.

    `carried` holds the columns that are in every table but not in the user's data. `imputed_here` says that the call
    itself made `source`, so that nobody can have edited it.
    `model` is the one that an imputer is told: before screening. `formula` is as the user wrote it.
    If rows were left out, `everyone` has the data before that, and its `counts` flag the rows that stayed.
    """

    source: ImputedData
    carried: Table = field(default_factory=dict)
    X_org: object = None
    imputer: object = None
    m: int | None = None
    imputed_here: bool = False
    model: FullModel | None = None
    formula: object = None
    everyone: "Origin | None" = None
    counts: Flags | None = None

    @property
    def recipe(self) -> object:
        """What imputes a resample."""
        if self.imputer is None:
            return self.source._recipe
        return self.imputer

    @property
    def original(self) -> pd.DataFrame | None:
        if self.X_org is None:
            return self.source.original
        return one_frame(self.X_org, "X_org")


def resampler_of(
    origin: Origin, tables: list[Table], units: Units, seed: int, r_compat: bool = False
) -> tuple[Resampler, list[str]]:
    """What draws and imputes resamples like the analysed `tables`, with notes on it."""
    resampler = Resampler(
        original={name: column for name, column in tables[0].items() if name not in origin.carried},
        units=units,
        templates=take_rows(tables[0], np.arange(0)),
        seed=seed,
        carried=origin.carried,
    )
    notes: list[str] = []
    if origin.original is not None and origin.source._derivation is not None:
        resampler, notes = _with_steps(resampler, origin, origin.source._derivation, tables, r_compat)
    elif origin.original is not None or len(tables) > 1:
        resampler, notes = _from_original(resampler, origin, tables, list(resampler.original), r_compat)
    labels = tuple(name for name in units.labels if name in resampler.original)
    return replace(resampler, units=replace(units, labels=labels)), notes


def _from_original(
    resampler: Resampler, origin: Origin, tables: list[Table], names: list[str], r_compat: bool
) -> tuple[Resampler, list[str]]:
    """The resampler of the data before imputation, of which the columns in `names` must be those of the tables."""
    frame = with_categories(_original_of(origin), origin.model, origin.recipe)
    original = to_table(frame)
    _check_row_count(origin, original, tables[0])
    added = _added_columns(origin, original, tables, names)
    names = [name for name in names if name not in added]
    known_as = "the data before imputation" if origin.X_org is None else "X_org"
    edits.check_observed_cells(original, known_as, tables, names)
    resampler = replace(resampler, original={name: original[name] for name in names}, carried=resampler.carried | added)

    incomplete = [name for name in names if is_incomplete(original[name])]
    if not incomplete:
        return resampler, []
    if origin.recipe is None:
        raise MamiError(
            "The bootstrap imputes every resample anew, but X does not say how it was imputed. "
            "Pass imputer='amelia', 'mice', a scikit-learn imputer or a function."
        )
    drawn_by = [name for name in incomplete if name in resampler.units.columns]
    if drawn_by:
        raise MamiError(
            "The bootstrap resamples whole groups, but some rows have none before imputation: "
            f"{describe_missing(original, drawn_by)}. Fill it in, or drop those rows before imputing."
        )
    resampler = replace(
        resampler,
        original=original,
        imputer=prepare_imputer(origin.recipe, frame, origin.model, r_compat, origin.carried),
        m=origin.m or len(tables),
        compiled=isinstance(origin.recipe, str | Recipe) and "cart" not in _methods_of(origin.recipe).values(),
    )
    if origin.imputed_here:
        return resampler, []
    filled = [name for name in incomplete if not any(is_incomplete(table[name]) for table in tables)]
    return resampler, _check_imputed_cells(origin, resampler, tables, filled)


def _methods_of(recipe: object) -> dict[str, str]:
    """Each column's method of imputation, where it is known."""
    if isinstance(recipe, Recipe) and isinstance(recipe.settings.get("method"), dict):
        return recipe.settings["method"]
    return {}


def _with_steps(
    resampler: Resampler, origin: Origin, derivation: Derivation, tables: list[Table], r_compat: bool
) -> tuple[Resampler, list[str]]:
    """The resampler of imputations that `transform()` or `shift()` has changed. Any column may go into those steps."""
    names = tuple(resampler.original)
    origin = replace(origin, source=derivation.source)
    frame = _original_of(origin)
    made = to_tables(derivation.source.imputations)
    imputed = [name for name in frame_names(frame) if name in made[0]]
    resampler, notes = _from_original(resampler, origin, made, imputed, r_compat)
    imputer = DerivingImputer(imputer=resampler.imputer, original=frame, steps=derivation.steps, names=names)
    _check_row_count(origin, made[0], tables[0])
    edits.check_steps(imputer, resampler.units, derivation.source.imputations, tables)
    return replace(resampler, imputer=imputer, compiled=False), notes


def _original_of(origin: Origin) -> pd.DataFrame:
    frame = origin.original
    if frame is not None:
        return frame
    wanted = "X_org="
    if origin.recipe is None:
        wanted = "X_org=, and imputer="
    raise MamiError(
        "The bootstrap imputes every resample anew, but X does not hold the data before imputation. "
        f"Pass them as {wanted}; or pass what amelia(), mice() or read() gave."
    )


def _check_row_count(origin: Origin, original: Table, table: Table) -> None:
    before = counted(row_count(original), "row")
    if row_count(original) == row_count(table):
        return
    if origin.X_org is not None:
        raise MamiError(
            f"X_org has {before}, but the imputed data have {row_count(table):,}. "
            "Pass the same rows as they were before imputation."
        )
    raise MamiError(
        f"The data had {before} before imputation, but the imputed sets have {row_count(table):,}. The bootstrap "
        "cannot repeat a choice of rows that was made after imputing: choose them first, and then impute."
    )


def _added_columns(origin: Origin, original: Table, tables: list[Table], names: list[str]) -> Table:
    """Columns that came after imputing. One that owes nothing to the imputed values can follow its rows."""
    added = [name for name in names if name not in original]
    if added and origin.X_org is not None:
        raise MamiError(
            f"X_org lacks the model's column {listing(added)}. Pass the data as they were before imputation; "
            "write a column that was derived afterwards into the formula, as in I(a + b)."
        )
    derived = [name for name in added if not _is_same_in_all([table[name] for table in tables])]
    if derived:
        raise MamiError(
            f"{listing(derived)} was added to the sets after imputing, and the bootstrap cannot derive it in a "
            "resample. Add it with transform(), or write it into the formula, as in I(a + b)."
        )
    return {name: tables[0][name] for name in added}


def _is_same_in_all(columns: list[Column]) -> bool:
    return len(columns) > 1 and all(np.array_equal(column.values, columns[0].values) for column in columns[1:])


def _check_imputed_cells(origin: Origin, resampler: Resampler, tables: list[Table], names: list[str]) -> list[str]:
    """Refuse imputed values that their own imputer did not draw, and note those that another one would not."""
    made = _as_made(origin, resampler.original, names)
    for name in names:
        sets = [table[name] for table in tables]
        if made:
            edited = not edits.is_among(sets, [one[name] for one in made])
        else:
            matched = _methods_of(origin.recipe).get(name) == "pmm"
            edited = matched and edits.has_other_than_donors(resampler.original[name], sets)
        if edited:
            raise _edited_after_imputing(name, "are not those that the imputer drew")
    if made:
        return []
    unlike = edits.unlike_new_imputations(resampler, tables, names)
    if unlike and origin.imputer is None:
        raise _edited_after_imputing(*next(iter(unlike.items())))
    return [
        f"The imputed values of {name!r} {found}. The bootstrap then repeats another analysis than the estimate's: "
        "pass the imputer that made X, with any change that was made after it."
        for name, found in unlike.items()
    ]


def _as_made(origin: Origin, original: Table, names: list[str]) -> tuple[Table, ...]:
    """The sets as our own imputer left them, unless another one is to serve or the original data were changed too."""
    made = origin.source._made
    if not made or origin.imputer is not None or row_count(made[0]) != row_count(original):
        return ()
    if any(name not in made[0] or edits.differing_rows(original[name], made[0][name]).any() for name in names):
        return ()
    return made


def _edited_after_imputing(name: str, found: str) -> MamiError:
    return MamiError(
        f"The imputed values of {name!r} {found}, so they were changed afterwards, which the bootstrap cannot repeat. "
        "Take the sets as they were imputed, and change them with shift() or transform()."
    )
