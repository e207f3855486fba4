"""What an analysis found, with the data behind it: all that a result reports, and all that is saved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.inference.analysis import Analysis, designs_of, one_blas_thread
from mami.inference.bootstrap import Draws
from mami.inference.ordinary import unadjusted
from mami.inference.pooling import Pooled, Rules, pool
from mami.inputs.table import Table
from mami.methods.method import Coefficients, Estimates, Ranking, Settings
from mami.methods.pairings import find_pairing

AVERAGING, SELECTION, FULL = "averaging", "selection", "full"


class Setup(Mapping[str, Any]):
    """The call, read-only, with the model as a formula. Entries are also attributes: `setup.seed`."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self.__dict__.update(entries)

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"setup has no entry {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("setup is read-only")

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)

    def __repr__(self) -> str:
        return f"Setup({', '.join(f'{name}={value!r}' for name, value in self.items())})"


@dataclass(frozen=True, eq=False)
class Estimator:
    """Averaging, selection or the full model: by imputation, pooled, and over the bootstrap."""

    parts: list[Coefficients]
    rules: Rules
    pooled: Pooled
    draws: Draws | None = None


def estimator_of(parts: list[Coefficients], rules: Rules) -> Estimator:
    return Estimator(parts, rules, pool(parts, rules))


@dataclass(frozen=True, eq=False)
class Evidence:
    """`tables` hold the model's columns and the analysed rows; `versions` are those of the run."""

    setup: Setup
    coding: Coding
    settings: Settings
    tables: list[Table]
    row_labels: Any
    estimates: list[Estimates]
    estimators: dict[str, Estimator]
    screened: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    r_differences: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    def designs(self) -> list[Design]:
        return designs_of(self.coding, self.tables)

    def analysis(self, settings: Settings | None = None) -> Analysis:
        """What made these estimates, or the same under other settings."""
        settings = settings or self.settings
        if isinstance(settings.options.get("subset"), Unsaved):
            raise MamiError("This needs the subset function, which a saved result does not hold. Run mami() again.")
        method = find_pairing(self.setup.method, settings.criterion, self.coding.model).load()
        return Analysis(self.coding, method(settings, self.coding.layout), self.setup.seed)

    def rankings(self, top: int) -> list[Ranking]:
        """At least the `top` best models of each imputation; asking for more than were kept searches again."""
        estimates, kept = self.estimates, self.settings.listed
        if top > kept and any(one.ranking is not None and len(one.ranking.members) >= kept for one in estimates):
            analysis = self.analysis(replace(self.settings, listed=min(top, 100_000)))
            with one_blas_thread():
                estimates = analysis.run(self.designs(), analysis.stream(), replicate=False)
        return [one.ranking for one in estimates if one.ranking is not None]

    @cached_property
    def unadjusted(self) -> Pooled:
        """Each coefficient from the model with its term alone; NaN for the intercept."""
        term_of, rules = self.coding.layout.coefficient_terms, replace(self.main.rules, r_selection=False)
        by_term = zip(*(unadjusted(design, self.settings) for design in self.designs()), strict=True)
        columns = np.full((6, len(term_of)), np.nan)
        for term, parts in enumerate(by_term):
            columns[:, term_of == term] = np.array([*vars(pool(parts, rules)).values()])[:, term_of == term]
        return Pooled(*columns)

    @property
    def main(self) -> Estimator:
        return self.estimators.get(AVERAGING) or self.estimators[SELECTION]


class Unsaved:
    """Stands for a caller's function in a loaded result."""
