"""`fit.effect()`: a standardised effect, with confidence intervals from a bootstrap of the whole analysis if asked."""

import numpy as np
import pandas as pd

from mami.answers.effect import Effect, effect_of
from mami.answers.standardised import StandardisedReplicate
from mami.bootstrap import notes as bootstrap_notes
from mami.bootstrap.draws import Draws
from mami.bootstrap.repetition import FIELDS, Repetition, repeater
from mami.bootstrap.resampling import Origin
from mami.errors import listing
from mami.numerics.threads import one_blas_thread
from mami.results.fitted import FittedAnalysis

_DOUBTFUL_LOSS = 0.1


def effect_table(
    fitted: FittedAnalysis,
    origin: Origin | None,
    name: str,
    column: object,
    values: object,
    time: object,
    repetition: Repetition,
) -> tuple[pd.DataFrame, list[str]]:
    """The table and its notes. With replicates, it gains `Boot Lower CI` and `Boot Upper CI`."""
    with one_blas_thread():
        effect = effect_of(fitted, name, column, values, time)
    if repetition.B == 0:
        return effect.table, [*effect.notes, *_interval_notes(effect)]
    statistic = StandardisedReplicate(effect.standardisation, FIELDS[name], effect.extrapolated)
    draws, notes = repeater(fitted, origin, repetition).run(statistic, len(effect.table), "Bootstrap")
    level = fitted.setup.CI
    notes += _loss_notes(effect, draws, int(repetition.B))
    notes += bootstrap_notes.size_notes(len(draws.values), level)
    return effect.with_draws(draws, level), [*effect.notes, *notes]


def _interval_notes(effect: Effect) -> list[str]:
    if effect.table["Std.Error"].notna().any():
        return []
    return ["This method gives no covariance, so the effect has no confidence interval. Pass B=200 for a bootstrap."]


def _loss_notes(effect: Effect, draws: Draws, count: int) -> list[str]:
    lost = count - (~np.isnan(draws.values)).sum(axis=0)
    doubtful = (lost > _DOUBTFUL_LOSS * count) & effect.table["Estimate"].notna().to_numpy()
    if not doubtful.any():
        return []
    labels = effect.table.index.get_level_values(-1)[doubtful].unique()
    return [
        f"The bootstrap confidence intervals of {listing(labels)} are in doubt: up to {lost[doubtful].max()} of "
        f"{count} replicates could not estimate them, as when a level is absent or a mean is not positive."
    ]
