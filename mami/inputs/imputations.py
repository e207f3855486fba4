"""The one record of imputed data, whichever program made them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from mami.arrays import Floats
from mami.inputs.table import Table


@dataclass(frozen=True)
class Recipe:
    """How to impute again, as plain data.

    `settings` are keyword arguments of the imputer's public function, without the data, `m` and `seed`.
    `obstacles` names the settings of an R object that we cannot redo.
    `first_settings` are those that version 0.1 resolved the same call to, where they differ: its checkpoints hold them.
    """

    imputer: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    obstacles: tuple[str, ...] = ()
    first_settings: Mapping[str, Any] | None = None


class ImputationModel(NamedTuple):
    """The columns that an imputer used, with words for those that it added, and each imputed column's method."""

    variables: tuple[str, ...] = ()
    methods: Mapping[str, str] = {}


@dataclass(frozen=True, eq=False)
class Trace:
    """The mean and standard deviation of each column's imputed cells after each sweep: (columns, chains, sweeps).

    A category counts as its level's position.
    """

    columns: tuple[str, ...]
    means: Floats
    sds: Floats


# (a completed frame, the same rows before imputation) -> the frame to analyse
Step = Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Derivation:
    """The imputations as they were made, and what `transform()` and `shift()` have done to each set since."""

    source: "ImputedData"
    steps: tuple[Step, ...]


@dataclass(frozen=True, eq=False, repr=False)
class ImputedData:
    """Completed data sets. The public `Imputations` adds the methods, and describes the public fields.

    `_known_terms` are the products and curves that the imputer allowed for. `_made` holds the sets as our own imputer
    left them, so that the bootstrap can tell if they were edited.
    """

    imputations: list[pd.DataFrame]
    original: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    seed: int | None = None
    _recipe: Recipe | None = None
    r_differences: tuple[str, ...] = field(default=(), kw_only=True)
    _trace: Trace | None = field(default=None, kw_only=True)
    _derivation: Derivation | None = field(default=None, kw_only=True)
    _model: ImputationModel = field(default=ImputationModel(), kw_only=True)
    _known_terms: frozenset[str] = field(default=frozenset(), kw_only=True)
    _made: tuple[Table, ...] = field(default=(), kw_only=True)

    def __len__(self) -> int:
        return len(self.imputations)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter(self.imputations)
