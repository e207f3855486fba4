"""Predicted means: x'b is pooled on the link scale like one more coefficient, and then transformed."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError, counted, warn
from mami.families.family import Capability
from mami.inference.partly_estimable import lost_rows
from mami.inference.pooling import Pooled, pool
from mami.inputs.table import Table, row_count
from mami.methods.method import Coefficients, imputation_streams
from mami.results.fitted import AVERAGING, FittedAnalysis

LARGEST_EXPONENT = 708.0  # beyond it exp() overflows, or underflows and loses its digits

Reference = Table | Literal["mean"] | None


@dataclass(frozen=True, eq=False)
class CodedRows:
    """`x` is (rows, coefficients). Several outcomes repeat the rows, one outcome after another."""

    x: Floats
    offset: Floats

    def relative_to(self, reference: "CodedRows") -> "CodedRows":
        return CodedRows(x=self.x - reference.x, offset=self.offset - reference.offset)


def coded_rows(fitted: FittedAnalysis, table: Table) -> CodedRows:
    """A row with a missing value holds NaN."""
    coding = fitted.coding
    outcomes = coding.layout.outcome_count
    x = coding.matrix(table, incomplete=True).T
    return CodedRows(
        x=np.kron(np.eye(outcomes), x).astype(np.float64, copy=False),
        offset=np.tile(coding.offset(table, incomplete=True), outcomes),
    )


def mean_row(fitted: FittedAnalysis) -> CodedRows:
    """The mean of each design column over the analysed rows of all imputations."""
    designs = fitted.designs()
    x = [np.average(design.x, axis=1, weights=design.weights) for design in designs]
    offsets = [np.average(design.offset, weights=design.weights) for design in designs]
    return CodedRows(x=np.mean(x, axis=0)[None, :], offset=np.array([np.mean(offsets)]))


def rows_to_predict(fitted: FittedAnalysis, table: Table | None, reference: Reference) -> list[CodedRows]:
    """For each imputation: the new rows, or else its own."""
    if table is None:
        rows = [coded_rows(fitted, own) for own in (fitted.predicted_rows or [fitted.tables])[0]]
    else:
        rows = [coded_rows(fitted, table)] * len(fitted.tables)
    if reference is None:
        return rows
    origin = _reference_row(fitted, reference)
    return [one.relative_to(origin) for one in rows]


def pooled_means(fitted: FittedAnalysis, name: str, rows: list[CodedRows], errors: bool, centred: bool) -> Pooled:
    """The standard error stays on the link scale. `centred` rows are relative to a reference."""
    link = pooled_link(fitted, name, rows, errors)
    _check_range(fitted, name, link, errors, centred)
    mean = fitted.family.mean
    return replace(link, estimate=mean(link.estimate), lower=mean(link.lower), upper=mean(link.upper))


def pooled_link(fitted: FittedAnalysis, name: str, rows: list[CodedRows], errors: bool = True) -> Pooled:
    """x'b + offset, from each imputation's rows and coefficients."""
    estimator = fitted.estimators[name]
    if errors and name == AVERAGING and not fitted.settings.options.get("revised_var", True):
        variances = _buckland_variances(fitted, rows)
    else:
        variances = [_variance(one.x, part.covariance) for one, part in zip(rows, estimator.parts, strict=True)]
    lost = lost_rows(fitted.designs, estimator.parts, [one.x for one in rows])
    parts = [
        Coefficients(
            estimate=one.x @ part.estimate + one.offset,
            variance=variance,
            df=part.df,
            inestimable=flags if lost.any() else None,
        )
        for part, one, variance, flags in zip(estimator.parts, rows, variances, lost, strict=True)
    ]
    return pool(parts, estimator.rules)


def _variance(x: Floats, covariance: Floats | None) -> Floats | None:
    if covariance is None:
        return None
    return np.maximum(((x @ covariance) * x).sum(axis=1), 0.0)


def _buckland_variances(fitted: FittedAnalysis, rows: list[CodedRows]) -> list[Floats | None]:
    analysis = fitted.analysis()
    streams = imputation_streams(analysis.stream(), len(rows))  # as in the estimate, so that a sampled search repeats
    return [
        analysis.method.contrast_variance(design, rng, one.x)
        for design, rng, one in zip(fitted.designs(), streams, rows, strict=True)
    ]


def _is_relative(fitted: FittedAnalysis) -> bool:
    return fitted.family.can(Capability.HAZARD)


def _reference_row(fitted: FittedAnalysis, reference: Table | Literal["mean"]) -> CodedRows:
    if not _is_relative(fitted):
        raise MamiError(
            f"reference sets the origin of a relative hazard, but model={fitted.setup.model!r} predicts means. "
            "Remove it."
        )
    if isinstance(reference, str):
        return mean_row(fitted)
    if row_count(reference) != 1:
        raise MamiError(f"reference has {counted(row_count(reference), 'row')}. Give one row of data, or 'mean'.")
    row = coded_rows(fitted, reference)
    if np.isnan(row.x).any() or np.isnan(row.offset).any():
        raise MamiError("reference has a missing value in a column of the model. Give a complete row, or 'mean'.")
    return row


def _check_range(fitted: FittedAnalysis, name: str, link: Pooled, errors: bool, centred: bool) -> None:
    """A hazard relative to covariates of 0 overflows or vanishes where 0 lies far outside the data, as for a year."""
    if np.isfinite(fitted.family.mean(np.array([2 * LARGEST_EXPONENT]))).all():  # no exponential
        return
    lost = np.abs(link.estimate) > LARGEST_EXPONENT
    unbounded = errors & ((link.upper > LARGEST_EXPONENT) | (link.lower < -LARGEST_EXPONENT))
    if not (lost | unbounded).any():
        return
    advice = "Check those rows for values far outside the data, and the notes for separation."
    if _is_relative(fitted) and not centred:
        centre = pooled_link(fitted, name, [mean_row(fitted)] * len(fitted.tables), errors=False).estimate
        advice = "They are relative to covariates of 0: pass reference='mean', or one row of data as reference."
        if (lost & (np.abs(link.estimate - centre) <= LARGEST_EXPONENT)).any():
            raise MamiError(
                f"The relative hazards are near exp({link.estimate[lost][0]:.0f}), which no number can hold. {advice}"
            )
    what = "predictions" if lost.any() else "confidence intervals"
    warn(f"The {what} of {counted(int((lost | unbounded).sum()), 'row')} overflow to 0 or infinity. {advice}")
