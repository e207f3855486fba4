"""One data set as the arrays that the methods work on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.expression import deparse
from mami.design.terms import FullModel, Term
from mami.families.family import Family
from mami.families.observations import Specification

_Array = TypeVar("_Array", Ints, Floats)


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of the design matrix, which every imputation, resample and prediction shares.

    `term_of` gives each column's position in `model.terms`; the intercept or the thresholds come first, with -1.
    `spare_columns` are aliased in the full model by design: only candidates that lack some other term use them.
    `outcome_levels` are the labels of an outcome that is a category, and `periods` those of the `Specification`.
    """

    model: FullModel
    labels: tuple[str, ...]
    term_labels: tuple[str, ...]
    term_of: Ints
    spare_columns: tuple[int, ...] = ()
    outcome_levels: tuple[str, ...] = ()
    periods: tuple[tuple[float, float], ...] = ()

    @cached_property
    def spare(self) -> Flags:
        """`spare_columns`, as a flag for each column."""
        return np.isin(np.arange(len(self.labels)), self.spare_columns)

    @property
    def family(self) -> Family:
        return self.model.family_record

    @cached_property
    def equations(self) -> tuple[str, ...]:
        """What has coefficients of its own: each of several outcomes, or each level but the first; or else nothing."""
        if self.family.outcome.by_level:
            return self.outcome_levels[1:]
        if self.model.outcome_count > 1:
            return self.specification.outcome_names
        return ()

    @property
    def causes(self) -> tuple[str, ...]:
        """The labels of competing events, the one that is studied first."""
        if self.model.cause is None:
            return ()
        return self.outcome_levels[1:]

    @property
    def outcome_count(self) -> int:
        """How many blocks of coefficients there are."""
        return max(len(self.equations), 1)

    @property
    def further_slopes(self) -> list[Term]:
        """The random slopes that are no terms."""
        return [slope for slope in self.model.random_slopes if slope not in self.model.terms]

    @cached_property
    def specification(self) -> Specification:
        model = self.model
        sloped = [index for index, term in enumerate(model.terms) if term in model.random_slopes]
        slope_columns = np.flatnonzero(np.isin(self.term_of, sloped) & ~self.spare).tolist()
        further = [":".join(deparse(one, quoted=False) for one in slope.variables) for slope in self.further_slopes]
        return Specification(
            outcome_names=tuple(deparse(outcome, quoted=False) for outcome in model.outcomes),
            constants=int((self.term_of < 0).sum()),
            group_name=model.group,
            weight_name=model.weights,
            strata_names=model.strata,
            has_offset=bool(model.offsets),
            frailty=model.frailty,
            ties=model.ties,
            robust=model.robust,
            firth=model.firth,
            sampling=model.sampling,
            causes=self.causes,
            periods=self.periods,
            levels=self.outcome_levels,
            slope_columns=tuple(slope_columns),
            slope_labels=(*(self.labels[column] for column in slope_columns), *further),
            subgroup_name=model.subgroup,
        )

    @cached_property
    def coefficient_terms(self) -> Ints:
        """The term of each coefficient. Several outcomes repeat the columns, one outcome after another."""
        return np.tile(self.term_of, self.outcome_count)


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of positive weight of one complete data set, on their original scale.

    Attributes
    ----------
    x : (columns, rows)
        One contiguous array a column, the intercept's ones or the thresholds' zeros first.
    outcomes : (outcomes, rows)
        As the family arranges them: for Cox, time and event (0 or 1) first.
    weights, offset : (rows,)
        Ones and zeros where the model has none.
    strata, groups, subgroups, survey_strata : (rows,) or None
        Codes from 0; groups are numbered in order of first appearance.
    further_slopes : (slopes, rows) or None
        The values of the random slopes that are no terms.
    sampled_units : (rows,) or None
        In a survey: the units of the row's stratum, those without an analysed row included.
    """

    layout: Layout
    x: Floats
    outcomes: Floats
    weights: Floats
    offset: Floats
    strata: Ints | None = None
    groups: Ints | None = None
    survey_strata: Ints | None = None
    sampled_units: Ints | None = None
    subgroups: Ints | None = None
    further_slopes: Floats | None = None

    @property
    def specification(self) -> Specification:
        return self.layout.specification

    @property
    def intercept(self) -> bool:
        return self.layout.model.intercept

    @property
    def y(self) -> Floats:
        """The outcome; for Cox, the time."""
        return self.outcomes[0]

    @property
    def event(self) -> Floats:
        return self.outcomes[1]

    @property
    def n(self) -> int:
        return self.x.shape[1]

    def take(self, rows: Ints | Flags) -> "Design":
        """Some of the rows, or a resample of them."""
        rows = np.arange(self.n)[rows]
        return replace(
            self,
            x=self.x.take(rows, axis=1),
            outcomes=self.outcomes.take(rows, axis=1),
            weights=self.weights[rows],
            offset=self.offset[rows],
            strata=_at(self.strata, rows),
            groups=_renumbered(_at(self.groups, rows)),
            survey_strata=_renumbered(_at(self.survey_strata, rows)),
            sampled_units=_at(self.sampled_units, rows),
            subgroups=_renumbered(_at(self.subgroups, rows)),
            further_slopes=_at(self.further_slopes, rows),
        )


def _at(values: _Array | None, rows: Ints) -> _Array | None:
    if values is None:
        return None
    return cast(_Array, values.take(rows, axis=-1))


def _renumbered(codes: Ints | None) -> Ints | None:
    if codes is None:
        return None
    return codes_by_appearance(codes)


def codes_by_appearance(values: Floats | Ints) -> Ints:
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]
