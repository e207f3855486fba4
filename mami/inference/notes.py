"""Merges what the imputations found into one note for each cause."""

from collections.abc import Sequence

from mami.errors import listing
from mami.families.family import Grouping
from mami.families.grouped.words import at_boundary
from mami.methods.method import Estimates, Finding

_NO_VARIANCE = "The variance between groups is estimated as 0{where}: the selected model equals the one without id."
_SINGULAR = (
    "The random effects are singular{where}: {names} is estimated at its bound, a variance of 0 or a correlation of 1 "
    "or -1. The fit is the likelihood's maximum, but the data may not support so many random effects."
)
_SMALLEST_SHARE = 0.001
_MOST_LISTED = 8


def findings_of(estimates: Estimates, grouping: Grouping | None) -> tuple[Finding, ...]:
    """The method's own findings, and what its variance component calls for."""
    at_bounds = at_boundary(estimates.parameters)
    if at_bounds:
        return (*estimates.findings, Finding(_SINGULAR, names=at_bounds))
    variance = estimates.variance_component
    if variance == 0:
        return (*estimates.findings, Finding(_NO_VARIANCE))
    if variance is not None and grouping is not None and variance > grouping.largest_variance:
        return (*estimates.findings, Finding(grouping.too_large))
    return estimates.findings


def merge_findings(by_imputation: Sequence[Sequence[Finding]]) -> list[str]:
    grouped: dict[str, list[tuple[int, Finding]]] = {}
    for number, findings in enumerate(by_imputation, start=1):
        for finding in findings:
            grouped.setdefault(finding.template, []).append((number, finding))
    m = len(by_imputation)
    return [
        template.format(
            names=listing(dict.fromkeys(name for _, finding in found for name in finding.names)),
            count=f"{max(finding.count for _, finding in found):,}",
            weight=_percent(sum(finding.weight for _, finding in found) / m),
            where=_where(sorted({number for number, _ in found}), m),
        )
        for template, found in grouped.items()
    ]


def _percent(share: float) -> str:
    if 0 < share < _SMALLEST_SHARE:
        return f"under {_SMALLEST_SHARE:.1%}"
    return f"{share:.1%}"


def _where(numbers: list[int], m: int) -> str:
    if m == 1:
        return ""
    if len(numbers) == m:
        return f" in all {m} imputations"
    if len(numbers) > _MOST_LISTED:
        return f" in {len(numbers)} of the {m} imputations"
    if len(numbers) == 1:
        return f" in imputation {numbers[0]}"
    return f" in imputations {', '.join(map(str, numbers))}"
