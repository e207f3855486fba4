"""`missing_table("recovery")`: hide values among the complete cases, impute them, and see what moves."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.bootstrap.origin import Origin
from mami.bootstrap.replicate import ResampleAnalysis
from mami.bootstrap.resample import DerivingImputer, Resampler
from mami.bootstrap.run import BootstrapOptions, bootstrap_of
from mami.bootstrap.units import Resample, Units, units_of
from mami.design.matrix import Design
from mami.errors import MamiError, listing
from mami.impute.columns import is_incomplete, missing_rows
from mami.impute.mice.matching import matched_donors
from mami.impute.missingness import chance_of_complete, outcome_predicts_missing
from mami.inputs.table import Table, take_rows
from mami.methods.criteria import score
from mami.methods.selected import full_coefficients
from mami.numerics.resampling import run_replicates
from mami.numerics.threads import one_blas_thread
from mami.progress import progress_bar
from mami.results import frames
from mami.results.fitted import FULL, FittedAnalysis

ROUNDS = 20
_LEAST_ERRORS = 0.75
_LEAST_MONTE_CARLO_ERRORS = 3.0
_LEAST_CHANCE = 0.05  # of being complete, so that no row stands for more than twenty
_DONORS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Recovery:
    """By coefficient of the full model, on the scale of the link, as means over the rounds that succeeded.

    Attributes
    ----------
    before, after
        The complete cases' estimates, and those after hiding and imputing.
    shift, monte_carlo_error
        `after` less `before`, and the error of that mean.
    error
        The standard error in the analysis itself.
    reweighted
        The outcome predicts who is incomplete, so the complete cases were first resampled to resemble everyone.
    """

    before: Floats
    after: Floats
    shift: Floats
    monte_carlo_error: Floats
    error: Floats
    flagged: Flags
    rounds: int
    complete_cases: int
    reweighted: bool
    notes: list[str]


def recovery(fitted: FittedAnalysis, origin: Origin | None) -> Recovery:
    """Test the call's imputer on the complete cases, by hiding their values as values are missing in the data.

    A slope is flagged if it moves by over 0.75 of its standard error and by over 3 Monte Carlo errors.
    """
    if origin is None:
        raise MamiError("missing_table('recovery') imputes anew, which a saved result cannot. Run mami() again.")
    if FULL not in fitted.estimators:
        raise MamiError("missing_table('recovery') compares fits of the full model, which is too large for these data.")
    bootstrap = bootstrap_of(fitted, origin, BootstrapOptions(B=ROUNDS))
    with one_blas_thread(), progress_bar(ROUNDS, "Recovery", "rounds") as bar:
        hiding = _hiding_of(fitted, bootstrap.resampler, replace(bootstrap.analyse, draws_trials=False))
        rounds = run_replicates(hiding.draw, hiding.estimates, ROUNDS, bar.update)
    if len(rounds.values) < 2:
        raise MamiError(f"The {len(hiding.rows):,} complete cases are too few to test the imputer: {rounds.causes()}.")
    before, after = np.ma.masked_invalid(np.swapaxes(rounds.values, 0, 1))
    shifts = after - before
    shift = shifts.mean(axis=0).filled(np.nan)
    chance = (shifts.std(axis=0, ddof=1) / np.sqrt(shifts.count(axis=0))).filled(np.nan)
    error = fitted.estimators[FULL].pooled.error
    flagged = np.abs(shift) > np.maximum(_LEAST_ERRORS * error, _LEAST_MONTE_CARLO_ERRORS * chance)
    flagged &= fitted.coding.layout.coefficient_terms >= 0
    notes = rounds.failure_notes("rounds")
    if flagged.any():
        names = frames.coefficient_index(fitted).get_level_values(-1)[flagged].unique()
        notes.append(
            f"Hiding and imputing values moves {listing(names)} by over {_LEAST_ERRORS} standard errors, so the "
            "imputation model probably biases this analysis too. Compare another imputer and the complete cases."
        )
    start = before.mean(axis=0).filled(np.nan)
    return Recovery(
        before=start,
        after=start + shift,
        shift=shift,
        monte_carlo_error=chance,
        error=error,
        flagged=flagged,
        rounds=len(rounds.values),
        complete_cases=len(hiding.rows),
        reweighted=hiding.unit_shares is not None,
        notes=notes,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Hiding:
    """One round: draw the complete cases, give some the gaps of incomplete rows like them, and fit before and after.

    Attributes
    ----------
    rows, analysed
        The complete cases' positions in the resampler's data, and their table in the analysis.
    unit_shares
        Each unit's chance in a draw; None to take every one once.
    chance, donor_chance
        That of being complete, for the complete cases and for the incomplete rows.
    gaps
        By column, flags for the incomplete rows that lack it.
    by_unit
        The columns that are missing only in whole units, such as a person's baseline value.
    """

    resampler: Resampler
    analyse: ResampleAnalysis
    rows: Ints
    analysed: Table
    units: Units
    unit_shares: Floats | None
    chance: Floats
    donor_chance: Floats
    gaps: dict[str, Flags]
    by_unit: list[str]

    def draw(self, index: int) -> tuple[Resample, Resample]:
        """The same rows with their own values, and with imputed ones."""
        rng = self.resampler.stream(index)
        drawn = np.arange(len(self.units.sizes))
        if self.unit_shares is not None:
            drawn = rng.choice(drawn, len(drawn), p=self.unit_shares)
        resample = self.units.resample_of(drawn)
        chance = self.chance[resample.rows]
        hidden = rng.random(len(chance)) > chance
        donors = matched_donors(self.donor_chance, chance, _DONORS, rng)
        first_rows = np.flatnonzero(np.diff(resample.draw, prepend=-1))[resample.draw]
        table = self.units.table_of(resample, take_rows(self.resampler.original, self.rows))
        for name, gaps in self.gaps.items():
            cells = hidden & gaps[donors]
            if name in self.by_unit:
                cells = cells[first_rows]
            table[name] = replace(table[name], values=np.where(cells, np.nan, table[name].values))
        imputed = self.resampler.imputed(replace(resample, rows=self.rows[resample.rows]), table, rng)
        return replace(resample, tables=[take_rows(self.analysed, resample.rows)]), imputed

    def estimates(self, resamples: tuple[Resample, Resample]) -> list[Floats]:
        designs = [self.analyse.designs_of(self.analyse.samples_of(one)) for one in resamples]
        return [np.mean([self._fit(design) for design in each], axis=0) for each in designs]

    def _fit(self, design: Design) -> Floats:
        model = score(design, self.analyse.analysis.method.settings).model
        found = full_coefficients(model)
        if found is None:
            raise MamiError("The full model has too few rows")
        return np.where(self.analyse.estimable.lost_in(design) | model.full.diverging, np.nan, found.estimate)


def _hiding_of(fitted: FittedAnalysis, resampler: Resampler, analyse: ResampleAnalysis) -> _Hiding:
    model = fitted.coding.model
    if resampler.imputer is None or fitted.original is None:
        raise MamiError("missing_table('recovery') tests the imputer, but nothing was imputed in the model's columns.")
    positions = np.arange(len(fitted.row_labels))
    if resampler.counts is not None:
        positions = np.flatnonzero(resampler.counts)
    original = take_rows(resampler.original, positions)
    names = [name for name in original if name in model.columns or isinstance(resampler.imputer, DerivingImputer)]
    names = [name for name in names if is_incomplete(original[name])]
    complete = ~missing_rows(original, names) if names else np.ones(len(positions), dtype=bool)
    if complete.all() or not complete.any():
        raise MamiError("missing_table('recovery') needs both complete and incomplete rows among those analysed.")

    chance = np.maximum(chance_of_complete(model, original | fitted.original, complete), _LEAST_CHANCE)
    analysed = take_rows(fitted.tables[0], complete)
    units = units_of(model, analysed)
    unit_shares = None
    if outcome_predicts_missing(model, fitted.original):
        unit_shares = np.add.reduceat(1 / chance[complete][units.order], units.starts) / units.sizes
        unit_shares /= unit_shares.sum()
    everyone = units_of(model, fitted.tables[0])
    counts = {
        name: np.add.reduceat(np.isnan(original[name].values[everyone.order]) * 1, everyone.starts) for name in names
    }
    return _Hiding(
        resampler=resampler,
        analyse=analyse,
        rows=positions[complete],
        analysed=analysed,
        units=replace(units, labels=tuple(name for name in units.labels if name in original)),
        unit_shares=unit_shares,
        chance=chance[complete],
        donor_chance=chance[~complete],
        gaps={name: np.isnan(original[name].values[~complete]) for name in names},
        by_unit=[name for name in names if (counts[name] % everyone.sizes == 0).all()],
    )
