"""What an analysis found, with the data behind it: all that a result reports, and all that is saved."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property, wraps
from typing import Any, Literal, NoReturn, TypeVar, get_args

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats
from mami.checks import choice
from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.design.sample import Sample
from mami.errors import MamiError
from mami.families.family import Family, Grouping, Words
from mami.inference.analysis import Analysis, designs_of
from mami.inference.ordinary import unadjusted
from mami.inference.partly_estimable import ColumnSpace, column_space
from mami.inference.pooling import Pooled, Rules, pool
from mami.inputs.table import Table
from mami.methods.criteria import CRITERIA, Criterion, score
from mami.methods.method import Coefficients, Estimates, Ranking, Settings
from mami.methods.model import Model
from mami.methods.pairings import find_pairing
from mami.numerics.likelihood import Procedure, Variant
from mami.numerics.resampling import Draws
from mami.numerics.threads import one_blas_thread

AVERAGING = "averaging"
SELECTION = "selection"
FULL = "full"
UNADJUSTED = "unadjusted"
Which = Literal["averaging", "selection", "full"]

_MOST_LISTED = 100_000
_Found = TypeVar("_Found")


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


class Unsaved:
    """Stands for a caller's function in a loaded result."""


@dataclass(frozen=True)
class WithoutData:
    """Stands for the tables of a result that was saved without them, and refuses whatever would read them."""

    def refuse(self, what: str = "This") -> NoReturn:
        raise MamiError(
            f"{what} needs the patients' rows, but this result was saved with data=False. It still prints, tabulates "
            "and predicts for new data. For more, load a result that was saved whole."
        )

    def __getitem__(self, index: object) -> NoReturn:
        self.refuse()

    def __len__(self) -> NoReturn:
        self.refuse()


def remembered(key: str) -> Callable[[Callable[..., _Found]], Callable[..., _Found]]:
    """Keeps what a function of a result and some words derives from the data, which must be no row of them.

    It is computed once, and a result that is saved without its data holds it, under this key.
    """

    def decorator(function: Callable[..., _Found]) -> Callable[..., _Found]:
        @wraps(function)
        def recalled(fitted: "FittedAnalysis", *words: str) -> _Found:
            name = ", ".join([key, *words])
            if name not in fitted.memory:
                fitted.memory[name] = function(fitted, *words)
            return copy(fitted.memory[name])

        return recalled

    return decorator


@dataclass(frozen=True, eq=False)
class Estimator:
    """Averaging, selection or the full model: by imputation, pooled, and over the bootstrap."""

    parts: list[Coefficients]
    rules: Rules
    pooled: Pooled
    draws: Draws | None = None

    @property
    def has_intervals(self) -> bool:
        return self.draws is not None or bool((self.pooled.lower < self.pooled.upper).any())


def estimator_of(parts: list[Coefficients], rules: Rules) -> Estimator:
    return Estimator(parts, rules, pool(parts, rules))


@dataclass(frozen=True, kw_only=True)
class ImputationSummary:
    """What is known of it: its variables, each imputed column's method, and whether the sets were `changed` after."""

    variables: tuple[str, ...] = ()
    methods: dict[str, str] = field(default_factory=dict)
    changed: bool = False


@dataclass(frozen=True, eq=False)
class FittedAnalysis:
    """An analysis as it was run: its call, its coded data, and each estimator's coefficients.

    Attributes
    ----------
    tables
        For each imputation, the model's columns and the analysed rows.
    versions
        Those of the run.
    original
        The model's columns with their missing values, before any row was dropped; None where they are unknown.
    predicted_rows
        In place of `tables` and `row_labels`, the rows that `predict()` takes by default: with those of weight 0.
    plain_limits
        It was saved by a version whose standardised means had limits on the outcome's own scale, which it keeps.
    summaries
        If it is without its data: what was `remembered` of them.
    """

    setup: Setup
    coding: Coding
    settings: Settings
    tables: list[Table]
    row_labels: pd.Index
    estimates: list[Estimates]
    estimators: dict[str, Estimator]
    screened: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    r_differences: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    original: Table | None = None
    imputation: ImputationSummary | None = None
    predicted_rows: tuple[list[Table], pd.Index] | None = None
    plain_limits: bool = False
    summaries: dict[str, Any] | None = None

    @cached_property
    def memory(self) -> dict[str, Any]:
        return dict(self.summaries or {})

    def with_data(self, what: str) -> "FittedAnalysis":
        """Itself, or a refusal that names what needs the data."""
        if isinstance(self.tables, WithoutData):
            self.tables.refuse(what)
        return self

    @property
    def samples(self) -> list[Sample]:
        """The people of each imputation."""
        return [Sample(self.coding.model, table) for table in self.tables]

    @cached_property
    def sample(self) -> Sample:
        """The people of the first imputation."""
        return self.samples[0]

    @property
    @remembered("mean row")
    def mean_row(self) -> Floats:
        """The mean of each design column, and then of the offset, over the people of all imputations."""
        means = []
        for design, sample in zip(self.designs(), self.samples, strict=True):
            first = design.take(sample.previous < 0)
            means.append(np.average(np.vstack([first.x, first.offset]), axis=1, weights=first.weights))
        return np.mean(means, axis=0)

    @property
    def family(self) -> Family:
        return self.coding.model.family_record

    @property
    @remembered("words")
    def words(self) -> Words:
        """The family's, for this outcome."""
        return self.family.words_for(self.coding.design(self.tables[0]))

    def events_in(self, design: Design) -> int | None:
        """None unless the outcome has events, as it also does where a model of rates is fitted to 0 and 1."""
        if self.words == self.family.binary_words:
            return int(design.y.sum())
        return self.family.events(design)

    @property
    def criterion(self) -> Criterion | None:
        """None if the method uses none."""
        return CRITERIA.get(self.setup.criterion)

    @property
    def grouping(self) -> Grouping | None:
        """What `id` means here."""
        return self.coding.model.grouping

    @property
    @remembered("procedure")
    def procedure(self) -> Procedure:
        """What the method's fits did."""
        recorded = self.estimates[0].procedure
        if recorded is not None:
            return recorded
        breslow = self.setup.method == "LASSO" or (self.criterion is not None and self.criterion.breslow)
        return self._unrecorded_procedure(breslow)

    @property
    @remembered("full procedure")
    def full_procedure(self) -> Procedure:
        """What the fits without selection did."""
        return self.estimates[0].full_procedure or self._unrecorded_procedure(breslow=False)

    def _unrecorded_procedure(self, breslow: bool) -> Procedure:
        """Version 0.1.0 recorded none. It had Breslow's ties for BIC+ and the LASSO, and REML under `r_compat`."""
        variant = Variant(breslow=breslow, reml=self.setup.r_compat)
        return Model(self.coding.design(self.tables[0]), variant).procedure

    @property
    def parameters(self) -> dict[str, float]:
        """The selected model's further parameters, such as theta, as means over the imputations."""
        each = [one.parameters for one in self.estimates if one.parameters]
        return {name: float(np.mean([one[name] for one in each])) for name in next(iter(each), {})}

    @property
    def reported(self) -> dict[str, Estimator]:
        """The estimators that differ. With `method="full"`, the one in the place of selection is the full model."""
        if self.setup.method == "full":
            return {FULL: self.estimators[SELECTION]}
        return self.estimators

    def estimator(self, name: str) -> Estimator | None:
        return self.reported.get(name) or self.estimators.get(name)

    def is_full(self, name: str) -> bool:
        """Whether the estimator of this name is the full model, for which alone a p-value means what it seems to."""
        return name == FULL or self.setup.method == "full"

    def test_df(self, count: int) -> float | None:
        """The complete data's degrees of freedom in a Wald test of so many coefficients of the full model.

        In one data set they are those of its t intervals, for one coefficient or beside an estimated dispersion.
        """
        full = self.reported[FULL]
        has_dispersion = self.family.estimates_dispersion or self.estimates[0].overdispersion is not None
        if full.rules.complete_df is None and len(full.parts) == 1 and (has_dispersion or count == 1):
            return full.parts[0].df
        return full.rules.complete_df

    @property
    def chosen(self) -> list[str]:
        """The estimators that rest on a choice of model, averaging first."""
        return [name for name in (AVERAGING, SELECTION) if name in self.reported]

    @property
    def main_name(self) -> str:
        return next(iter(self.chosen), FULL)

    @property
    def main(self) -> Estimator:
        return self.reported[self.main_name]

    def estimator_name(self, which: str | None) -> str:
        """The one that a caller's `which` asks for."""
        if which is None:
            return next(iter(self.estimators))
        if choice("which", which, get_args(Which)) not in self.estimators:
            raise MamiError(f"which={which!r}: this result has only {' and '.join(map(repr, self.estimators))}.")
        return which

    @property
    def thresholds(self) -> Flags:
        """Flags the coefficients that cut an ordered outcome into its levels."""
        return (self.coding.layout.coefficient_terms < 0) & (self.family.constant == "thresholds")

    def each(self, figure: str) -> list[Any] | None:
        """A field of every imputation's `Estimates`; None unless all have it."""
        values = [getattr(one, figure) for one in self.estimates]
        return None if None in values else values

    def mean_of(self, figure: str) -> float | None:
        values = self.each(figure)
        return None if values is None else float(np.mean(values))

    def largest(self, figure: str) -> float | None:
        values = self.each(figure)
        return None if values is None else float(max(values))

    @property
    @remembered("column spaces")
    def column_spaces(self) -> list[ColumnSpace]:
        return [column_space(design) for design in self.designs()]

    def designs(self) -> list[Design]:
        return designs_of(self.coding, self.tables)

    def analysis(self, settings: Settings | None = None) -> Analysis:
        """What made these estimates, or the same under other settings."""
        settings = settings or self.settings
        if isinstance(settings.options.get("subset"), Unsaved):
            raise MamiError("This needs the subset function, which a saved result does not hold. Run mami() again.")
        method = find_pairing(self.setup.method, settings.criterion, self.coding.model).implementation
        return Analysis(self.coding, method(settings, self.coding.layout), self.setup.seed)

    def rankings(self, top: int) -> list[Ranking]:
        """At least the `top` best models of each imputation; asking for more than were kept searches again."""
        rankings = [one.ranking for one in self.estimates if one.ranking is not None]
        kept = self.settings.listed
        if top <= kept or all(len(ranking.members) < kept for ranking in rankings):
            return rankings
        self.with_data(f"Listing more than {kept} models")
        analysis = self.analysis(replace(self.settings, listed=min(top, _MOST_LISTED)))
        with one_blas_thread():
            estimates = analysis.run(self.designs(), analysis.stream(), replicate=False)
        return [one.ranking for one in estimates if one.ranking is not None]

    @property
    @remembered("unadjusted")
    def unadjusted(self) -> Pooled:
        """Each coefficient from the model with its term alone; NaN for the intercept."""
        term_of = self.coding.layout.coefficient_terms
        rules = replace(self.main.rules, r_selection=False)
        by_imputation = [unadjusted(design, self.settings) for design in self.designs()]
        columns = np.full((len(fields(Pooled)), len(term_of)), np.nan)
        for term, parts in enumerate(zip(*by_imputation, strict=True)):
            own = term_of == term
            columns[:, own] = np.array(astuple(pool(parts, rules)))[:, own]
        return Pooled(*columns)

    @property
    @remembered("diverging")
    def diverging(self) -> Flags:
        """Flags the coefficients in which the full model's likelihood has no finite maximum, in some imputation."""
        if FULL not in self.estimators:
            return np.ones(len(self.coding.layout.coefficient_terms), dtype=bool)
        fits = [score(design, self.settings).model.full for design in self.designs()]
        return np.any([fit.diverging for fit in fits], axis=0)

    @property
    @remembered("column spreads")
    def column_spreads(self) -> Floats:
        """For each coefficient, the range of its column; 1 for a constant one."""
        ranges = np.ptp(self.coding.matrix(self.tables[0]), axis=1)
        return np.tile(np.where(ranges > 0, ranges, 1.0), self.coding.layout.outcome_count)
