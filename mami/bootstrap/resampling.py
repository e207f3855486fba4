"""From the data as given to what a bootstrap resamples, once it is clear that they are the estimate's data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mami.bootstrap.derived import DerivingImputer
from mami.bootstrap.original import differing_rows, has_other_than_donors, is_misplaced, is_reordered, shifted_means
from mami.bootstrap.replicate import Resampling
from mami.bootstrap.units import Units, units_of, with_trials
from mami.design.matrix import Design
from mami.design.terms import FullModel
from mami.errors import MamiError, counted, listing
from mami.impute.imputers import prepare_imputer, with_categories
from mami.inference.analysis import Analysis
from mami.inputs.imputations import Derivation, ImputedData, Recipe
from mami.inputs.sources import describe_missing, one_frame
from mami.inputs.table import Column, Table, frame_names, level_label, row_count, take_rows, to_table, to_tables
from mami.methods.criteria import score
from mami.methods.estimable import estimable_in

_TRIAL_IMPUTATIONS = 10
_TRIAL_SEED = 0  # whether data are refused does not depend on the call's seed
_EDIT_FIRST = "Make the change with transform(), before imputing, or in the formula, as in I(x / 10)."


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the analysed tables came from: `X` after any imputing, and the arguments of `mami()` of these names.

    `carried` holds the columns that are in every table but not in the user's data. `imputed_here` says that the call
    itself made `source`, so that nobody can have edited it.
    `model` is the one that an imputer is told: before screening. `formula` is as the user wrote it.
    """

    source: ImputedData
    carried: Table = field(default_factory=dict)
    X_org: object = None
    imputer: object = None
    m: int | None = None
    imputed_here: bool = False
    model: FullModel | None = None
    formula: object = None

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


def resampling(
    origin: Origin, analysis: Analysis, tables: list[Table], designs: list[Design]
) -> tuple[Resampling, list[str]]:
    """What the bootstrap draws from and how it imputes again, with notes on both."""
    model = analysis.coding.model
    units = units_of(model, tables[0], analysis.method.settings.r_compat)
    job = Resampling(
        analysis=_with_known_design_effect(analysis, designs, units),
        original={name: tables[0][name] for name in model.columns if name not in origin.carried},
        units=units,
        estimable=estimable_in(designs),
        templates=take_rows({name: tables[0][name] for name in model.columns}, np.arange(0)),
        carried=origin.carried,
    )
    frame = origin.original
    notes: list[str] = []
    if frame is None and len(tables) > 1:
        raise _no_original(origin)
    if frame is not None and origin.source._derivation is not None:
        job, notes = _with_steps(job, origin, origin.source._derivation, tables)
    elif frame is not None:
        job, notes = _from_original(job, origin, frame, tables, list(job.original))
    units = with_trials(units, analysis.coding, tables[0], imputed=_is_incomplete(job.original))
    labels = tuple(name for name in units.labels if name in job.original)
    return replace(job, units=replace(units, labels=labels)), [*units.notes, *notes]


def _with_known_design_effect(analysis: Analysis, designs: list[Design], units: Units) -> Analysis:
    """A resample may have one unit a stratum, which cannot estimate it. Its log-likelihood is smaller by the share of
    the rows that it holds, and so is the design effect that divides it."""
    if units.survey_strata is None:
        return analysis
    method = analysis.method
    effects = [score(design, method.settings).design_effect or 1.0 for design in designs]
    settings = replace(method.settings, design_effect=float(np.mean(effects)) * units.share_drawn)
    return replace(analysis, method=type(method)(settings, analysis.coding.layout))


def _is_incomplete(table: Table) -> bool:
    return any(np.isnan(column.values).any() for column in table.values())


def _from_original(
    job: Resampling, origin: Origin, frame: pd.DataFrame, tables: list[Table], names: list[str]
) -> tuple[Resampling, list[str]]:
    """The job on the data before imputation, of which the columns in `names` must be those of the tables."""
    model = job.analysis.coding.model
    frame = with_categories(frame, origin.model or model, origin.recipe)
    original = to_table(frame)
    _check_row_count(origin, original, tables[0])
    added = _added_columns(origin, original, tables, names)
    names = [name for name in names if name not in added]
    _check_observed_cells(origin, original, tables, names)
    job = replace(job, original={name: original[name] for name in names}, carried=job.carried | added)

    incomplete = [name for name in names if np.isnan(original[name].values).any()]
    if not incomplete:
        return job, []
    if origin.recipe is None:
        raise MamiError(
            "The bootstrap imputes every resample anew, but X does not say how it was imputed. "
            "Pass imputer='amelia', 'mice', a scikit-learn imputer or a function."
        )
    unit_columns = [model.group, model.survey_strata]
    if job.units.whole_strata:
        unit_columns += model.strata
    drawn_by = [name for name in incomplete if name in unit_columns]
    if drawn_by:
        raise MamiError(
            "The bootstrap resamples whole groups, but some rows have none before imputation: "
            f"{describe_missing(original, drawn_by)}. Fill it in, or drop those rows before imputing."
        )
    imputer = prepare_imputer(
        origin.recipe, frame, origin.model or model, job.analysis.method.settings.r_compat, origin.carried
    )
    job = replace(job, original=original, imputer=imputer, m=origin.m or len(tables))
    job = replace(job, compiled=_is_compiled(origin.recipe))
    filled = [name for name in incomplete if not any(np.isnan(table[name].values).any() for table in tables)]
    return job, _check_imputed_cells(origin, job, tables, filled)


def _is_compiled(recipe: object) -> bool:
    """Trees come from scikit-learn."""
    if not isinstance(recipe, Recipe):
        return isinstance(recipe, str)
    methods = recipe.settings.get("method")
    return not (isinstance(methods, dict) and "cart" in methods.values())


def _with_steps(
    job: Resampling, origin: Origin, derivation: Derivation, tables: list[Table]
) -> tuple[Resampling, list[str]]:
    """The job for imputations that `transform()` or `shift()` has changed. Any column may go into those steps."""
    names = tuple(job.original)
    origin = replace(origin, source=derivation.source)
    frame = origin.original
    if frame is None:
        raise _no_original(origin)
    sets = derivation.source.imputations
    made = to_tables(sets)
    job, notes = _from_original(job, origin, frame, made, [name for name in frame_names(frame) if name in made[0]])
    imputer = DerivingImputer(imputer=job.imputer, original=frame, steps=derivation.steps, names=names)

    _check_row_count(origin, made[0], tables[0])
    again = [imputer.derive(one, frame) for one in sets]
    for name in names:
        if name not in again[0] or not _is_among([table[name] for table in tables], [one[name] for one in again]):
            raise MamiError(
                f"{name!r} is not what transform() and shift() give when they are repeated, as the bootstrap must "
                "repeat them. Make every change through them, with a function that draws no random numbers."
            )
    _check_steps_follow_rows(job, imputer, sets[0], again[0])
    return replace(job, imputer=imputer, compiled=False), notes


def _check_steps_follow_rows(job: Resampling, imputer: DerivingImputer, frame: pd.DataFrame, derived: Table) -> None:
    """A trial with the units in another order, and each group twice, as in a resample."""
    drawn = np.random.default_rng(_TRIAL_SEED).permutation(len(job.units.sizes))
    if job.analysis.coding.model.group is not None:
        drawn = np.tile(drawn, 2)
    rows = job.units.resample_of(drawn).rows
    advice = (
        "It must work from each row's own values in the frame that it is given, not from an outside array, the index "
        "or earlier rows. Add such a column to the data before imputing."
    )
    try:
        found = imputer.derive(*(one.iloc[rows].reset_index(drop=True) for one in (frame, imputer.original)))
    except Exception as error:  # the user's function may raise anything
        raise MamiError(f"The function given to transform() fails on a resample ({error}). {advice}") from error
    expected = take_rows(derived, rows)
    misplaced = [name for name in expected if name not in found or is_misplaced(expected[name], found[name])]
    if misplaced:
        raise MamiError(
            f"In a resample, transform() would give {listing(misplaced)} the values of other rows. {advice}"
        )


def _is_among(columns: list[Column], known: list[Column]) -> bool:
    return all(any(not differing_rows(one, column).any() for one in known) for column in columns)


def _no_original(origin: Origin) -> MamiError:
    wanted = "X_org="
    if origin.recipe is None:
        wanted = "X_org=, and imputer="
    return MamiError(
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


def _check_observed_cells(origin: Origin, original: Table, tables: list[Table], names: list[str]) -> None:
    for number, table in enumerate(tables, start=1):
        edited = [name for name in names if differing_rows(original[name], table[name]).any()]
        if not edited:
            continue
        source = "the data before imputation"
        if origin.X_org is not None:
            source = "X_org"
        name = edited[0]
        rows = np.flatnonzero(differing_rows(original[name], table[name]))
        advice = f"The bootstrap cannot repeat a change that was made after imputing. {_EDIT_FIRST}"
        if all(is_reordered(original[other], table[other]) for other in edited):
            advice = "The rows seem to be in another order. Put them into the same one, or sort before imputing."
        raise MamiError(
            f"Observed values of {listing(edited)} differ between {source} and imputation {number}: {name!r} in "
            f"{counted(len(rows), 'row')}, first in row {rows[0] + 1} ({_shown(original[name], rows[0])} against "
            f"{_shown(table[name], rows[0])}). {advice}"
        )


def _shown(column: Column, row: int) -> str:
    value = column.values[row]
    if column.levels:
        return repr(level_label(column.levels[int(value)]))
    return f"{value:.8g}"


def _check_imputed_cells(origin: Origin, job: Resampling, tables: list[Table], names: list[str]) -> list[str]:
    """Refuse imputed values that their own imputer did not draw, and note those that another one would not."""
    if origin.imputed_here:
        return []
    made = _as_made(origin, job.original, names)
    for name in names:
        sets = [table[name] for table in tables]
        if made and origin.imputer is None:
            edited = not _is_among(sets, [one[name] for one in made])
        else:
            edited = _is_matched(origin, name) and has_other_than_donors(job.original[name], sets)
        if edited:
            raise _edited_after_imputing(name, "are not those that the imputer drew")
    if made and origin.imputer is None:
        return []
    return _compare_with_new_imputations(origin, job, tables, names)


def _as_made(origin: Origin, original: Table, names: list[str]) -> tuple[Table, ...]:
    """The sets as our own imputer left them, unless the original data were changed along with them."""
    made = origin.source._made
    if not made or row_count(made[0]) != row_count(original):
        return ()
    if any(name not in made[0] or differing_rows(original[name], made[0][name]).any() for name in names):
        return ()
    return made


def _is_matched(origin: Origin, name: str) -> bool:
    """Whether the column was imputed by predictive mean matching."""
    recipe = origin.recipe
    if not isinstance(recipe, Recipe):
        return False
    methods = recipe.settings.get("method")
    return isinstance(methods, dict) and methods.get(name) == "pmm"


def _compare_with_new_imputations(origin: Origin, job: Resampling, tables: list[Table], names: list[str]) -> list[str]:
    assert job.imputer is not None
    rows = np.arange(row_count(job.original))
    rng = np.random.default_rng(_TRIAL_SEED)
    again: list[Table] = []
    try:
        while len(again) < _TRIAL_IMPUTATIONS:
            again += job.imputer(job.original, rows, job.m, rng)
    except MamiError:  # the replicates will count such failures, with their cause
        return []

    notes = []
    for name in names:
        missing = np.isnan(job.original[name].values)
        means = shifted_means(missing, [table[name] for table in tables], [table[name] for table in again])
        if means is None:
            continue
        found = f"have the mean {means[0]:.4g}, but imputing anew gives {means[1]:.4g}"
        if tables[0][name].levels:
            found = "fall into other categories than imputing anew gives"
        if origin.imputer is None:
            raise _edited_after_imputing(name, found)
        notes.append(
            f"The imputed values of {name!r} {found}. The bootstrap then repeats another analysis than the estimate's: "
            "pass the imputer that made X, with any change that was made after it."
        )
    return notes


def _edited_after_imputing(name: str, found: str) -> MamiError:
    return MamiError(
        f"The imputed values of {name!r} {found}, so they were changed afterwards, which the bootstrap cannot repeat. "
        "Take the sets as they were imputed, and change them with shift() or transform()."
    )
