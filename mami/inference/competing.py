"""Competing causes: each has a hazard of its own, which is averaged or selected by itself from the same candidates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.design.matrix import Design
from mami.errors import MamiError, counted
from mami.families.cox.risk_sets import CAUSE, CENSORED, EVENT
from mami.inference.ordinary import with_full_models
from mami.methods.method import Coefficients, Estimates, Method

_ESTIMATORS = ("averaged", "selected", "full")
_FEWEST_EVENTS = 10
_EVENTS_A_COEFFICIENT = 3


def with_competing_causes(
    method: Method,
    designs: Sequence[Design],
    estimates: list[Estimates],
    rng: np.random.Generator,
    replicate: bool,
    ncores: int,
) -> list[Estimates]:
    """Analyse each other cause as the first was, and attach its coefficients and findings to each imputation's."""
    family = designs[0].layout.family
    by_imputation = [family.competing(design) for design in designs]
    if not by_imputation[0]:
        return estimates
    estimates = with_full_models(designs, estimates, method.settings)
    for label, outcomes in zip(designs[0].specification.causes[1:], zip(*by_imputation, strict=True), strict=True):
        own = {number: replace(designs[number], outcomes=one) for number, one in enumerate(outcomes)}
        own = {number: design for number, design in own.items() if family.has_null_model(design)}
        found = {}
        try:
            if own:
                analysed = method.estimate_all(list(own.values()), rng, replicate, ncores)
                found = dict(zip(own, with_full_models(list(own.values()), analysed, method.settings), strict=True))
        except MamiError as error:
            raise MamiError(
                f"The competing cause {label!r} cannot be analysed: {error} Or merge it with another cause, or use "
                "model='finegray', which fits no model for it."
            ) from None
        estimates = [_joined(one, found.get(number), label) for number, one in enumerate(estimates)]
    return estimates


def _joined(estimates: Estimates, other: Estimates | None, label: str) -> Estimates:
    """A cause that these data lack has no hazard, and so any coefficients will do."""
    changes = {}
    for name in _ESTIMATORS:
        part = getattr(estimates, name)
        if part is None:
            continue
        width = len(part.estimate)
        competing = Coefficients(np.zeros(width), np.zeros(width), np.zeros((width, width)))
        if other is not None:
            competing = getattr(other, name)
        changes[name] = None if competing is None else replace(part, competing=(*part.competing, competing))
    if other is not None:
        prefix = f"For the competing cause {label!r}: ".replace("{", "{{").replace("}", "}}")
        findings = [replace(finding, template=prefix + finding.template) for finding in other.findings]
        changes["findings"] = (*estimates.findings, *findings)
    return replace(estimates, **changes)


def cause_notes(design: Design) -> list[str]:
    """Causes with too few events for their model, and a column in which nobody is censored."""
    specification = design.specification
    if not specification.causes:
        return []
    name = specification.outcome_names[-1]
    counts = np.bincount(design.outcomes[EVENT].astype(np.int64), minlength=len(specification.causes) + 1)
    modelled = specification.causes[: 1 + len(design.layout.family.competing(design))]
    notes = []
    for label, count in zip(modelled, counts[CAUSE:].tolist(), strict=False):
        if count < max(_FEWEST_EVENTS, _EVENTS_A_COEFFICIENT * len(design.x)):
            notes.append(
                f"The cause {name} = {label!r} has only {counted(count, 'event')} for "
                f"{counted(len(design.x), 'coefficient')}, so its estimates, and the cumulative incidence that rests "
                "on them, are unstable. Merge it with a similar cause, or remove terms."
            )
    if not counts[CENSORED] and len(specification.causes) > 1:
        notes.append(
            f"Nobody is censored: every value of {name!r} is taken for a cause. If one means no event, name it with "
            "censored=."
        )
    return notes
