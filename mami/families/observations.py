"""What a family reads of one data set."""

from dataclasses import dataclass
from typing import Literal, Protocol

from mami.arrays import Floats, Ints

Ties = Literal["efron", "breslow"]


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The model beyond its columns. The names serve messages and `refit`.

    `constants` counts the leading columns that are in every model: 0, 1 for an intercept, or the thresholds.
    `sampling` marks the weights as sampling weights, and `levels` are the outcome's labels. `slope_columns` have random
    slopes, and `subgroup_name` names the groups nested in the groups.
    `causes` labels the events coded 1, 2, ... where causes compete. `periods` has, if effects change with time, the
    (after, until] in which each column acts.
    """

    outcome_names: tuple[str, ...]
    constants: int
    group_name: str | None = None
    weight_name: str | None = None
    strata_names: tuple[str, ...] = ()
    has_offset: bool = False
    frailty: bool = False
    ties: Ties = "efron"
    robust: bool = False
    firth: bool = False
    sampling: bool = False
    levels: tuple[str, ...] = ()
    slope_columns: tuple[int, ...] = ()
    slope_labels: tuple[str, ...] = ()
    subgroup_name: str | None = None
    causes: tuple[str, ...] = ()
    periods: tuple[tuple[float, float], ...] = ()


class Observations(Protocol):
    """The rows of positive weight, on their original scale."""

    @property
    def specification(self) -> Specification: ...

    @property
    def x(self) -> Floats:
        """(columns, rows)."""

    @property
    def outcomes(self) -> Floats:
        """(outcomes, rows), as the family's `Outcome.arrange` made them."""

    @property
    def y(self) -> Floats:
        """The first outcome."""

    @property
    def weights(self) -> Floats: ...

    @property
    def offset(self) -> Floats: ...

    @property
    def strata(self) -> Ints | None: ...

    @property
    def groups(self) -> Ints | None:
        """Codes from 0."""

    @property
    def subgroups(self) -> Ints | None:
        """Codes from 0 of the groups nested in `groups`."""

    @property
    def further_slopes(self) -> Floats | None:
        """(slopes, rows): what has a random slope without being a column of `x`."""

    @property
    def survey_strata(self) -> Ints | None:
        """Codes from 0. No group lies in two."""

    @property
    def sampled_units(self) -> Ints | None:
        """By row, the units of its survey stratum, those outside a subpopulation included."""

    @property
    def intercept(self) -> bool: ...

    @property
    def n(self) -> int: ...


def row_count(observed: Observations) -> int:
    return observed.n


def weight_unit(weights: Floats) -> float:
    """For a `Likelihood` whose rows' terms are multiplied by these weights."""
    return min(1.0, float(weights.mean()))
