"""Sums over the risk sets of Fine and Gray (1999), in which those with a competing event stay.

Someone with such an event at T has the weight G(t-) / G(T-) at a later time t, where G is the Kaplan-Meier curve of
censoring. The weight is a product, so running sums from the earliest time serve all events in one more pass.
"""

import numpy as np

from mami.arrays import Floats
from mami.families.cox import partial
from mami.families.cox.life_table import life_table
from mami.families.cox.partial import SUMS, THROUGH
from mami.families.cox.risk_sets import COMPETING, EVENT, TIME, RiskSets, tied_times
from mami.families.cox.start_stop import close_ranks
from mami.families.observations import Observations
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import Data
from mami.numerics.vector import running_products


def with_competing_rows(data: Data, observed: Observations, sets: RiskSets) -> Data:
    """The data with those sums. Its `state` holds 1 / G(T-) by row (0 if it leaves), work space, and G(t-) by event."""
    event = observed.outcomes[EVENT]
    table = life_table(np.array([tied_times(observed.outcomes[TIME]), event]), observed.weights)
    uncensored = table.uncensored(events_first=False)[table.step]
    staying = np.divide(1.0, uncensored, out=np.zeros(observed.n), where=event >= COMPETING)
    settings = data.settings.copy()
    settings[partial.SET_SUMS_AT] = address_of(_risk_set_sums, partial.SET_SUMS, lean=True)
    settings[partial.ROW_SUMS_AT] = address_of(_sums_while_at_risk, partial.ROW_SUMS, lean=True)
    settings[partial.CLOSE_RANKS_AT] = address_of(close_ranks, partial.CLOSE_RANKS)
    state = np.concatenate([sets.sorted(staying), np.zeros(len(sets.rows)), uncensored[sets.rows[sets.through]]])
    return data._replace(settings=settings, state=state)


def _risk_set_sums(data: Data, a: Floats, b: Floats, out: Floats) -> None:
    """No loop branches on the data, since a wrongly guessed branch costs more than a pass."""
    rows = len(data.y)
    staying = data.state[:rows]
    earlier = data.state[rows : 2 * rows]
    uncensored = data.state[2 * rows :]
    later = data.work[SUMS]
    through = data.index[THROUGH]
    for stratum in range(len(data.starts) - 1):
        low = data.starts[stratum]
        high = data.starts[stratum + 1]
        running_products(a[low:high], b[low:high], later[low:high])
        total = 0.0
        for row in range(high - 1, low - 1, -1):
            earlier[row] = total
            total += staying[row] * a[row] * b[row]
    for event in range(len(out)):
        out[event] = later[through[event]] + uncensored[event] * earlier[through[event]]


def _sums_while_at_risk(data: Data, by_event: Floats, out: Floats) -> None:
    rows = len(data.y)
    staying = data.state[:rows]
    weighted = data.state[rows : 2 * rows]
    uncensored = data.state[2 * rows :]
    through = data.index[THROUGH]
    for row in range(rows):
        out[row] = 0.0
        weighted[row] = 0.0
    for event in range(len(by_event)):
        out[through[event]] += by_event[event]
        weighted[through[event]] += uncensored[event] * by_event[event]
    for stratum in range(len(data.starts) - 1):
        low = data.starts[stratum]
        high = data.starts[stratum + 1]
        total = 0.0
        for row in range(high - 1, low - 1, -1):
            total += out[row]
            out[row] = total
        total = 0.0
        for row in range(low, high):
            out[row] += staying[row] * total
            total += weighted[row]
