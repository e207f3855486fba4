"""Sums over the risk sets of Fine and Gray (1999), in which those with a competing event stay.

Someone with such an event at T has the weight G(t-) / G(T-) at a later time t, where G is the Kaplan-Meier curve of
censoring. The weight is a product, so running sums from the earliest time serve all events in one more pass.
"""

import numpy as np

from mami.arrays import Floats
from mami.families.cox import partial
from mami.families.cox.life_table import life_table
from mami.families.cox.partial import THROUGH
from mami.families.cox.risk_sets import COMPETING, EVENT, TIME, RiskSets, tied_times
from mami.families.cox.start_stop import close_ranks
from mami.families.observations import Observations
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import Data


def with_competing_rows(data: Data, observed: Observations, sets: RiskSets) -> Data:
    """The data with those sums. Its `state` holds 1 / G(T-) by row, or 0 for one that leaves, then G(t-) by event."""
    event = observed.outcomes[EVENT]
    table = life_table(np.array([tied_times(observed.outcomes[TIME]), event]), observed.weights)
    uncensored = table.uncensored(events_first=False)[table.step]
    staying = np.divide(1.0, uncensored, out=np.zeros(observed.n), where=event >= COMPETING)
    settings = data.settings.copy()
    settings[partial.SET_SUMS_AT] = address_of(_risk_set_sums, partial.SET_SUMS, lean=True)
    settings[partial.ROW_SUMS_AT] = address_of(_sums_while_at_risk, partial.ROW_SUMS, lean=True)
    settings[partial.CLOSE_RANKS_AT] = address_of(close_ranks, partial.CLOSE_RANKS)
    state = np.concatenate([sets.sorted(staying), uncensored[sets.rows[sets.through]]])
    return data._replace(settings=settings, state=state)


def _risk_set_sums(data: Data, a: Floats, b: Floats, out: Floats) -> None:
    staying = data.state[: len(data.y)]
    uncensored = data.state[len(data.y) :]
    through = data.index[THROUGH]
    event = 0
    for stratum in range(len(data.starts) - 1):
        first = event
        row = data.starts[stratum]
        total = 0.0
        while event < len(out) and through[event] < data.starts[stratum + 1]:
            while row <= through[event]:
                total += a[row] * b[row]
                row += 1
            out[event] = total
            event += 1
        row = data.starts[stratum + 1] - 1
        total = 0.0
        for later in range(event - 1, first - 1, -1):
            while row > through[later]:
                total += staying[row] * a[row] * b[row]
                row -= 1
            out[later] += uncensored[later] * total


def _sums_while_at_risk(data: Data, by_event: Floats, out: Floats) -> None:
    staying = data.state[: len(data.y)]
    uncensored = data.state[len(data.y) :]
    through = data.index[THROUGH]
    event = 0
    for stratum in range(len(data.starts) - 1):
        first = event
        total = 0.0
        for row in range(data.starts[stratum], data.starts[stratum + 1]):
            out[row] = staying[row] * total
            while event < len(by_event) and through[event] == row:
                total += uncensored[event] * by_event[event]
                event += 1
        earlier = event - 1
        total = 0.0
        for row in range(data.starts[stratum + 1] - 1, data.starts[stratum] - 1, -1):
            while earlier >= first and through[earlier] == row:
                total += by_event[earlier]
                earlier -= 1
            out[row] += total
