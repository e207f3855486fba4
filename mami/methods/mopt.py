"""Averaging over missingness patterns (Zheng and Liu 2021)."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.matrix import Design
from mami.errors import MamiError, counted, listing
from mami.families.family import Capability, Family
from mami.families.rows import RowState
from mami.methods.model import Model
from mami.methods.simplex import simplex_least_squares
from mami.numerics.newton import FAILED, SEPARATED
from mami.progress import progress_bar

COMPLETE = "complete"
_MAX_STEPS = 2000  # from a Poisson mean near overflow, Newton's method gains one unit of the link a step
_MAX_HALVINGS = 200
_OVERFLOWING = 1e290
_ROUNDING = 1e-13
_SETTLED = 1e-10  # the largest change of a weight
_SUFFICIENT_FALL = 1e-4  # Armijo's share of the predicted fall


@dataclass(frozen=True, eq=False)
class PatternFit:
    """A fit on the rows where its columns are seen. With a `flaw` it has no fit, and gets weight 0."""

    label: str
    size: int
    rows: int
    coefficients: Floats
    flaw: str | None = None


@dataclass(frozen=True, eq=False)
class PatternAverage:
    """The average over missingness patterns. `fill` is what stands in for a missing value in each column."""

    candidates: list[PatternFit]
    weights: Floats
    coefficients: Floats
    fill: Floats
    notes: list[str]


def can_average(family: Family) -> bool:
    """The criterion is that of an exponential family, whose dispersion is known or comes from least squares."""
    return not family.quasi and (family.can(Capability.LEAST_SQUARES) or family.can(Capability.CANONICAL))


def filled(x: Floats, fill: Floats) -> Floats:
    return np.where(np.isnan(x), fill[:, None], x)


def average_patterns(design: Design, fill_with_mean: bool, penalty: float) -> PatternAverage:
    """Fit the candidates of a design with missing values, and weigh them on all of its rows."""
    seen = ~np.isnan(design.x)
    fill = np.zeros(len(seen))
    if fill_with_mean:
        fill = np.nansum(design.x, axis=1) / np.maximum(seen.sum(axis=1), 1)
    whole = replace(design, x=filled(design.x, fill))
    patterns = _patterns(design, seen)
    candidates = []
    with progress_bar(len(patterns), "Patterns", "fits") as bar:
        for label, columns in patterns.items():
            candidates.append(_fit(whole, label, columns, np.logical_and.reduce(seen[columns])))
            bar.update()

    usable = [candidate for candidate in candidates if candidate.flaw is None]
    flaws = "; ".join(f"{one.label!r} {one.flaw}" for one in candidates if one.flaw is not None)
    if not usable:
        raise MamiError(f"No candidate can be fitted: {flaws}. Remove terms, or merge thin levels.")
    notes = []
    if flaws:
        notes.append(f"Weight 0 for {counted(len(candidates) - len(usable), 'candidate')}: {flaws}.")

    coefficients = np.array([candidate.coefficients for candidate in usable])
    links = coefficients @ whole.x + design.offset
    penalties = penalty * np.array([candidate.size for candidate in usable])
    if len(usable) == 1:
        chosen = np.ones(1)
    elif design.layout.family.can(Capability.LEAST_SQUARES):
        if candidates[0].flaw is None:
            residuals = (design.y - links[0])[seen.all(axis=0)]
            dispersion = residuals @ residuals / (usable[0].rows - usable[0].size)
        else:
            dispersion = _dispersion_when_filled(whole)
            notes.append("The error variance comes from least squares on the filled data.")
        chosen = simplex_least_squares((design.y - links).T, dispersion * penalties)
    else:
        chosen = _minimise_criterion(whole, links, penalties)
    weights = np.zeros(len(candidates))
    weights[[candidate.flaw is None for candidate in candidates]] = chosen
    return PatternAverage(
        candidates=candidates,
        weights=weights,
        coefficients=chosen @ coefficients + 0.0,  # adding 0 turns -0 into 0
        fill=fill,
        notes=notes,
    )


def _patterns(design: Design, seen: Flags) -> dict[str, Flags]:
    """Each candidate's columns: all of them, then each group that is missing in the same rows."""
    layout = design.layout
    groups: dict[bytes, list[int]] = {}
    for column in range(int(design.intercept), len(seen)):
        groups.setdefault(seen[column].tobytes(), []).append(int(layout.term_of[column]))
    patterns = {COMPLETE: np.ones(len(seen), dtype=bool)}
    if len(groups) == 1:
        return patterns
    for terms in groups.values():
        label = "+".join(layout.term_labels[term] for term in dict.fromkeys(terms))
        if label in patterns:
            label = f"`{label}`"
        patterns[label] = np.isin(layout.term_of, [-1, *terms])
    return patterns


def _fit(design: Design, label: str, columns: Flags, rows: Flags) -> PatternFit:
    empty = PatternFit(label=label, size=int(columns.sum()), rows=int(rows.sum()), coefficients=np.zeros(len(columns)))
    if empty.rows <= empty.size:
        return replace(empty, flaw=f"has {counted(empty.rows, 'row')} for {counted(empty.size, 'coefficient')}")
    names = np.array(design.layout.labels, dtype=object)[columns]
    layout = replace(design.layout, labels=tuple(names), term_of=design.layout.term_of[columns])
    model = Model(replace(design, layout=layout, x=design.x[columns]).take(rows))
    fit = model.full
    if not fit.kept.all():
        return replace(empty, flaw=f"cannot estimate {listing(names[~fit.kept])}, constant or aliased in its rows")
    if fit.diverging.any():
        names = names[fit.diverging]
    if fit.status == SEPARATED:
        return replace(empty, flaw=f"shows separation in {listing(names)}")
    if fit.status == FAILED:
        return replace(empty, flaw=f"did not converge in {listing(names)}")
    empty.coefficients[columns] = model.original_coef(fit.coef)
    return empty


def _dispersion_when_filled(design: Design) -> float:
    model = Model(design)
    if model.full.rank >= design.n:
        raise MamiError(
            f"The error variance cannot be estimated: even in the filled data, {counted(design.n, 'row')} leave no "
            f"residual degrees of freedom for {len(design.x):,} coefficients. Remove terms."
        )
    return model.pearson(model.full) / (design.n - model.full.rank)


def _minimise_criterion(design: Design, links: Floats, penalties: Floats) -> Floats:
    """Newton's method on the simplex for -2 l(w . links) + penalties . w, in a family with its canonical link."""
    family = design.layout.family
    rows = family.rows
    assert rows is not None
    terms = rows.terms(RowState(observed=design, link=links[0], constants=np.zeros(0)), np.zeros(0))
    row_weights = family.row_weights(design)

    def criterion(weights: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(penalties @ weights - 2 * rows.loglik_at(terms, weights @ links).sum())

    weights = min([*np.eye(len(links)), np.full(len(links), 1 / len(links))], key=criterion)
    value = criterion(weights)
    for _ in range(_MAX_STEPS):
        if not value < _OVERFLOWING:
            break
        link = weights @ links
        moves = links - link
        gradient = 2 * moves @ (row_weights * (family.mean(link) - design.y)) + penalties
        target = simplex_least_squares((moves * np.sqrt(row_weights * family.mean_slope(link))).T, gradient)
        step = target - weights
        noise = _ROUNDING * (abs(value) + design.n)
        # Where candidates coincide, many weights are equally good.
        flat = -(gradient @ step) <= noise and criterion(target) <= value + noise
        if flat or np.abs(step).max() < _SETTLED:
            return target
        for _ in range(_MAX_HALVINGS):
            trial = criterion(weights + step)
            if trial <= value + _SUFFICIENT_FALL * (gradient @ step) + noise:
                weights = weights + step
                value = trial
                break
            step /= 2
    raise MamiError(
        "The weights could not be found, as the candidates' means overflow once the missing values are filled. "
        "Use fill='mean' or centre the covariates, and look for extreme values."
    )
