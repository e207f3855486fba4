"""Standardised means: a column is set to one value in every row, and the rows' predicted means are averaged.

With weights w that sum to 1 and the inverse link h, the mean is sum w h(x'b), and its gradient in b is
sum w h'(x'b) x. The rows count as fixed. For a hazard model the mean is the risk by a time, and each stratum's
baseline hazard adds an error of its own.
"""

from dataclasses import dataclass

import numpy as np

from mami.answers.hazard import Baseline, analysed_rows, baseline_of, risk_of, rows_by_stratum, strata_of
from mami.arrays import Flags, Floats
from mami.bootstrap.replicate import Field, Reanalysis
from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.design.outcome import outcome_values
from mami.design.transform import Evaluator
from mami.inference.partly_estimable import is_outside_design
from mami.inputs.table import Column, Table, row_count, take_rows
from mami.methods.method import Coefficients


@dataclass(frozen=True, eq=False)
class Means:
    """One data set's means, (outcomes, values), where an ordinal outcome's levels count as outcomes.

    `gradient` has one more axis, for the coefficients. So has `baseline_errors`, for the strata: what one standard
    error of each baseline hazard does to the mean. `extrapolated` flags the values whose rows the design cannot reach.
    """

    value: Floats
    gradient: Floats
    baseline_errors: Floats
    extrapolated: Flags

    def with_contrasts(self, covariance: Floats | None) -> Coefficients:
        """For each outcome: the means, then each later one's difference from the first and the log of its ratio."""
        value = self.value[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            positive = np.where(value > 0, value, np.nan)
            estimate = _contrasts(value, np.log(positive))[:, 0]
            gradient = _contrasts(self.gradient, self.gradient / positive)
            errors = _contrasts(self.baseline_errors, self.baseline_errors / positive)
        if covariance is None:
            return Coefficients(estimate)
        variance = ((gradient @ covariance) * gradient).sum(axis=1) + (errors**2).sum(axis=1)
        return Coefficients(estimate, np.maximum(variance, 0.0))

    @property
    def extrapolated_rows(self) -> Flags:
        """`extrapolated`, for the rows of `with_contrasts`."""
        marks = np.where(self.extrapolated, np.nan, 0.0)[None, :, None].repeat(len(self.value), axis=0)
        return np.isnan(_contrasts(marks, marks)[:, 0])


def _contrasts(means: Floats, logs: Floats) -> Floats:
    """From two arrays of (outcomes, values, k) to (rows, k)."""
    outcomes, values, width = means.shape
    pairs = np.stack([means[:, 1:] - means[:, :1], logs[:, 1:] - logs[:, :1]], axis=2)
    rows = np.concatenate([means, pairs.reshape(outcomes, 2 * (values - 1), width)], axis=1)
    return rows.reshape(outcomes * (3 * values - 2), width)


def with_value(table: Table, name: str, value: Column) -> Table:
    """`value` has one row."""
    return table | {name: Column(np.repeat(value.values, row_count(table)), value.kind, value.levels)}


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The column `name` takes each of `values` in turn, which are columns of one row."""

    coding: Coding
    name: str
    values: tuple[Column, ...]
    time: float | None = None

    def means(self, design: Design, table: Table, coefficients: Floats) -> Means:
        baseline = None
        if self.time is not None:
            baseline = baseline_of(design, table, coefficients)
        table = self._counted_rows(table)
        shares = self._shares(design)
        found = []
        extrapolated = []
        for value in self.values:
            rows = with_value(table, self.name, value)
            x = self.coding.matrix(rows).T
            extrapolated.append(is_outside_design(design, x, beside_baseline=True).any())
            found.append(self._mean(rows, x, shares, coefficients, baseline))
        means, gradient, errors = (np.stack(parts, axis=1) for parts in zip(*found, strict=True))
        return Means(value=means, gradient=gradient, baseline_errors=errors, extrapolated=np.array(extrapolated))

    def _counted_rows(self, table: Table) -> Table:
        """Those that the design holds: with a positive weight, and with any trials."""
        model = self.coding.model
        outcomes = outcome_values(model, self.coding.outcome_levels, Evaluator(table, dict(self.coding.learned)))
        return take_rows(table, analysed_rows(model, table) & model.family_record.outcome.informative(outcomes))

    def _shares(self, design: Design) -> Floats:
        """Each row's share of the population: by its trials and its sampling weight, but not by `aweights`."""
        model = self.coding.model
        weights = model.family_record.row_weights(design)
        if model.weights is not None and not model.sampling:
            weights = weights / design.weights
        return weights / weights.sum()

    def _mean(
        self, rows: Table, x: Floats, shares: Floats, coefficients: Floats, baseline: Baseline | None
    ) -> tuple[Floats, Floats, Floats]:
        """By outcome: the mean, its gradient and its baseline errors."""
        family = self.coding.model.family_record
        offset = self.coding.offset(rows)
        if baseline is not None:
            return self._mean_risk(rows, x, offset, shares, baseline)
        if family.constant == "thresholds":
            return self._mean_probabilities(x, offset, shares, coefficients)
        by_outcome = coefficients.reshape(-1, x.shape[1])
        link = by_outcome @ x.T + offset
        gradient = np.zeros((len(link), *by_outcome.shape))
        for outcome, slopes in enumerate(family.mean_slope(link)):
            gradient[outcome, outcome] = (shares * slopes) @ x
        return family.mean(link) @ shares, gradient.reshape(len(link), -1), np.zeros((len(link), 0))

    def _mean_risk(
        self, rows: Table, x: Floats, offset: Floats, shares: Floats, baseline: Baseline
    ) -> tuple[Floats, Floats, Floats]:
        assert self.time is not None
        strata = strata_of(self.coding.model, rows)
        hazards = baseline.log_hazards(x, offset, strata, self.time)
        with np.errstate(over="ignore"):
            slopes = shares * np.exp(hazards.value - np.exp(hazards.value))  # of the risk, by log H
        row_errors = slopes * np.sqrt(hazards.baseline_variance)
        members = rows_by_stratum(strata)
        errors = [row_errors[members[name]].sum() if name in members else 0.0 for name in baseline.strata]
        return np.array([shares @ risk_of(hazards.value)]), (slopes @ hazards.gradient)[None], np.array([errors])

    def _mean_probabilities(
        self, x: Floats, offset: Floats, shares: Floats, coefficients: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each level's, as differences of P(Y <= k) = h(threshold k - x'b)."""
        family = self.coding.model.family_record
        thresholds = np.flatnonzero(self.coding.layout.term_of < 0)
        link = coefficients[thresholds, None] - (x @ coefficients + offset)
        slopes = family.mean_slope(link) * shares
        gradient = -slopes @ x
        gradient[np.arange(len(thresholds)), thresholds] = slopes.sum(axis=1)
        probabilities = np.diff(family.mean(link) @ shares, prepend=0.0, append=1.0)
        return probabilities, np.diff(gradient, axis=0, prepend=0.0, append=0.0), np.zeros((len(probabilities), 0))


@dataclass(frozen=True, eq=False)
class StandardisedReplicate:
    """The rows of `Means.with_contrasts` in a bootstrap replicate, averaged over its imputations.

    `field` names the estimator in `Estimates`. `extrapolated` flags the rows that were so in the estimate too.
    """

    standardisation: Standardisation
    field: Field
    extrapolated: Flags

    def __call__(self, reanalysis: Reanalysis) -> Floats:
        parts = reanalysis.parts(self.field)
        found = []
        for design, table, part in zip(reanalysis.designs, reanalysis.tables, parts, strict=True):
            means = self.standardisation.means(design, table, part.estimate)
            lost = means.extrapolated_rows & ~self.extrapolated
            found.append(np.where(lost, np.nan, means.with_contrasts(None).estimate))
        with np.errstate(invalid="ignore"):
            return np.nansum(found, axis=0) / np.isfinite(found).sum(axis=0)
