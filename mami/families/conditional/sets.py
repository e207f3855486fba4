"""Arranges the members of matched sets as the conditional likelihood takes them."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, listing
from mami.families.conditional.likelihood import WORK_ROWS
from mami.families.observations import Observations
from mami.numerics.likelihood import Data

MOST_MEMBERS = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchedSets:
    """The members of the sets that have both a case and a control, set by set.

    Where cases outnumber controls, the two swap their parts and the columns change sign, which leaves the likelihood
    as it is.

    Attributes
    ----------
    rows, signs : (members,)
        Each member's row in the data, the set's rarer kind first; and -1 where that kind is the controls.
    starts, sizes, rarer : (sets,)
        Each set's first member, its size, and how many are of the rarer kind. Those with one come first, and the
        largest of them first.
    """

    rows: Ints
    signs: Floats
    starts: Ints
    sizes: Ints
    rarer: Ints

    def data(self, x: Floats, offset: Floats, weights: Floats) -> tuple[Data, Ints]:
        """The arrays of `evaluate`, and the member in each of their rows."""
        set_of = np.repeat(np.arange(len(self.sizes)), self.sizes)
        place = np.arange(len(set_of)) - self.starts[set_of]
        values = np.vstack([x, offset]).take(self.rows, axis=1) * self.signs
        leaders = np.flatnonzero(place < self.rarer[set_of])
        means = np.add.reduceat(values[:, leaders], np.cumsum(self.rarer) - self.rarer, axis=1) / self.rarer
        is_single = self.rarer[set_of] == 1
        controls = np.flatnonzero(is_single & (place > 0))
        members = np.concatenate([controls[np.argsort(place[controls], kind="stable")], np.flatnonzero(~is_single)])
        values = values.take(members, axis=1) - means.take(set_of[members], axis=1)
        several = self.rarer > 1
        starts = self.starts[several] - np.count_nonzero(~several)
        data = Data(
            x=values[:-1],
            y=np.zeros(0),
            weights=weights[self.rows[members]],
            offset=values[-1],
            work=np.empty((WORK_ROWS, len(members))),
            starts=np.cumsum(np.bincount(place[controls], minlength=1), dtype=np.int64),
            index=np.array([starts, starts + self.sizes[several], self.rarer[several]], dtype=np.int64),
        )
        return data, members


def cases_and_controls(observed: Observations) -> Ints:
    """(2, rows): how many of each a row holds."""
    trials = 1.0
    if len(observed.outcomes) > 1:
        trials = observed.outcomes[1]
    return np.rint([observed.y * trials, (1 - observed.y) * trials]).astype(np.int64)


def counts_by_set(observed: Observations) -> Ints:
    """(2, sets): the cases and the controls of each stratum's code."""
    assert observed.strata is not None
    return np.array([np.bincount(observed.strata, kind) for kind in cases_and_controls(observed)], dtype=np.int64)


def in_informative_set(observed: Observations) -> Flags:
    """Flags the rows whose set has both a case and a control."""
    return np.asarray(counts_by_set(observed).all(axis=0))[observed.strata]


def matched_sets(observed: Observations) -> MatchedSets:
    """Refuses data in which no set has both a case and a control."""
    assert observed.strata is not None
    names = listing(observed.specification.strata_names)
    counts = counts_by_set(observed)
    sizes = counts.sum(axis=0)
    rarer = counts.min(axis=0)
    if not rarer.any():
        raise MamiError(
            f"No set of {names} has both a case and a control, so there is nothing to compare. Give strata() the "
            "column whose value a case shares with its controls."
        )
    if sizes.sum() > MOST_MEMBERS:
        raise MamiError(
            f"Conditional logistic regression takes up to {MOST_MEMBERS:,} people, but the sets of {names} have "
            f"{sizes.sum():,}. Sets so large can be a factor() in place of strata()."
        )
    order = np.lexsort([-sizes, rarer])[np.count_nonzero(rarer == 0) :]
    position = np.zeros(len(sizes), dtype=np.int64)
    position[order] = np.arange(len(order))
    held = cases_and_controls(observed) * (rarer > 0)[observed.strata]
    is_control, rows = np.divmod(np.repeat(np.arange(held.size), held.ravel()), observed.n)
    is_swapped = (counts[0] > counts[1])[observed.strata[rows]]
    members = np.argsort(2 * position[observed.strata[rows]] + (is_control != is_swapped), kind="stable")
    return MatchedSets(
        rows=rows[members],
        signs=1.0 - 2.0 * is_swapped[members],
        starts=np.cumsum(sizes[order]) - sizes[order],
        sizes=sizes[order],
        rarer=rarer[order],
    )
