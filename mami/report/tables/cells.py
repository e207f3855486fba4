"""The rows of estimates, with the text of each cell. The paper's table and the forest plot both show these."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from mami.answers.periods import in_own_periods, own_period_estimator
from mami.arrays import Floats
from mami.design.periods import first_period_columns
from mami.inference.ordinary import unadjusted
from mami.inference.pooling import Pooled, pool
from mami.report.text.naming import NamedTerm, Names
from mami.report.text.rounding import Interval, decimals_for, interval_text, rounded
from mami.results.displayed import DisplayedEstimates, on_scale, shown
from mami.results.fitted import UNADJUSTED, FittedAnalysis, remembered
from mami.results.frames import INTERVAL

NOT_SELECTED = "Not selected"
NOT_ESTIMABLE = "NE"
UNBOUNDED = "Unbounded"
REFERENCE = "Reference"
SEE_PLOT = "See its plot"


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimateRow:
    """A coefficient, a factor's heading or reference level, or a curve.

    Attributes
    ----------
    texts
        A cell for each model.
    link : (models, 3)
        For a coefficient: its estimate and interval on the link scale, infinite where they are unbounded.
    column
        For a coefficient: its column of the design.
    beside
        Further cells, such as counts, for a forest plot.
    """

    variable: str
    texts: tuple[str, ...]
    term: NamedTerm | None = None
    level: str | None = None
    link: Floats | None = None
    column: int | None = None
    outcome: str = ""
    outcome_number: int = 0
    beside: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.variable if self.level is None else self.level


def interval_texts(link: Floats, absent: Iterable[bool], ratio: bool, digits: int | None = None) -> tuple[str, ...]:
    """One row's cells, with the same decimals. `link` is (models, 3), and `absent` flags what was never selected."""
    absent = list(absent)
    intervals = [Interval(*values) for values in on_scale(link, ratio).tolist()]
    present = [interval for interval, never in zip(intervals, absent, strict=True) if not never]
    decimals = decimals_for([one for one in present if 0 < one.estimate < math.inf or not ratio], ratio, digits)
    texts = []
    for (estimate, lower, upper), interval, never in zip(link, intervals, absent, strict=True):
        own = decimals_for([interval], ratio, decimals)
        ends = f" ({rounded(interval.lower, own, ratio)}, {rounded(interval.upper, own, ratio)})"
        if np.isnan(estimate):
            texts.append(NOT_ESTIMABLE)
        elif never:  # resamples may select what the data themselves never did
            texts.append(NOT_SELECTED + (ends if interval.lower < interval.upper else ""))
        elif np.isinf(estimate) or (lower == -np.inf and upper == np.inf):  # the bootstrap may still bound one side
            texts.append(UNBOUNDED + (ends if np.isfinite([lower, upper]).any() else ""))
        else:
            texts.append(interval_text(interval, decimals, ratio))
    return tuple(texts)


@dataclass(frozen=True, eq=False, kw_only=True)
class RowMaker:
    """Makes the rows of a table of estimates, with a cell for each of some models."""

    fitted: FittedAnalysis
    names: Names
    models: Sequence[DisplayedEstimates]
    ratio: bool
    digits: int | None = None

    def rows(self, constants: bool) -> list[EstimateRow]:
        """With `constants`, the intercept or the thresholds come first."""
        layout = self.fitted.coding.layout
        terms = self.names.terms
        if constants:
            terms = [*self.names.constants, *terms]
        rows = []
        for number, outcome in enumerate(self.names.blocks):
            for term in terms:
                for row in self._term_rows(term, number * len(layout.labels)):
                    rows.append(replace(row, outcome=outcome, outcome_number=number))
        return rows

    def _term_rows(self, term: NamedTerm, start: int) -> Iterator[EstimateRow]:
        count = len(self.models)
        if term.curve:
            positions = start + np.array(term.columns)
            texts = [NOT_SELECTED if model.absent[positions].all() else SEE_PLOT for model in self.models]
            yield EstimateRow(term=term, variable=term.name, texts=tuple(texts))
        elif not term.levels:
            yield self._coefficient_row(term, None, term.columns[0], start)
        else:
            yield EstimateRow(term=term, variable=term.name, texts=("",) * count)
            if term.reference is not None:
                yield EstimateRow(term=term, variable=term.name, level=term.reference, texts=(REFERENCE,) * count)
            for column, level in zip(term.columns, term.levels, strict=True):
                yield self._coefficient_row(term, level, column, start)

    def _coefficient_row(self, term: NamedTerm, level: str | None, column: int, start: int) -> EstimateRow:
        position = start + column
        link = np.array([model.bounded[position] for model in self.models])
        absent = [model.absent[position] for model in self.models]
        ratio = self.ratio and not self.fitted.thresholds[position]
        texts = interval_texts(link, absent, ratio, self.digits)
        # The models of single terms share no intercept, and only some candidates have a spare column.
        if term in self.names.constants or self.fitted.coding.layout.spare[column]:
            texts = tuple("" if text == NOT_ESTIMABLE else text for text in texts)
        return EstimateRow(term=term, variable=term.name, level=level, texts=texts, link=link, column=column)


def rows_of_frames(tables: Sequence[pd.DataFrame]) -> list[EstimateRow]:
    """Make rows of estimates from plain frames.

    For frames on the link scale with `Estimate`, `Lower CI` and `Upper CI`; NaN is what no candidate holds.
    """
    rows = []
    for label in tables[0].index:
        link = np.array([table.reindex([label])[list(INTERVAL)].to_numpy(dtype=float)[0] for table in tables])
        texts = interval_texts(link, absent=[not values.any() for values in link], ratio=False)
        texts = tuple(NOT_SELECTED if text == NOT_ESTIMABLE else text for text in texts)
        rows.append(EstimateRow(variable=str(label), texts=texts, link=link))
    return rows


def with_own_periods(fitted: FittedAnalysis) -> FittedAnalysis:
    """The analysis with each period's own coefficient, as a paper gives it, in place of its change from the first."""
    if not fitted.coding.layout.periods:
        return fitted
    estimators = {name: own_period_estimator(fitted, estimator) for name, estimator in fitted.estimators.items()}
    return replace(fitted, estimators=estimators)


def paper_estimates(fitted: FittedAnalysis, name: str, names: Names, bootstrap: bool = True) -> DisplayedEstimates:
    """An estimator's numbers for the rows that `names` labels: for their steps, and for their periods."""
    pooled = None
    if name == UNADJUSTED and fitted.coding.layout.periods:
        pooled = _unadjusted_in_periods(fitted)
    return shown(with_own_periods(fitted), name, bootstrap, pooled).times(names.steps)


@remembered("unadjusted in periods")
def _unadjusted_in_periods(fitted: FittedAnalysis) -> Pooled:
    """An effect that changes with time has all its periods from one model."""
    coding = fitted.coding
    by_imputation = [unadjusted(design, fitted.settings) for design in fitted.designs()]
    rules = replace(fitted.main.rules, r_selection=False)
    values = np.array(astuple(fitted.unadjusted))
    for later, first in first_period_columns(coding.model, coding.cells).items():
        parts = [in_own_periods(coding, models[coding.layout.term_of[later]]) for models in by_imputation]
        values[:, [first, later]] = np.array(astuple(pool(parts, rules)))[:, [first, later]]
    return Pooled(*values)
