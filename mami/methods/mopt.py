"""Averaging over missingness patterns (Zheng and Liu 2021)."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.matrix import Design
from mami.errors import MamiError, counted, listing
from mami.methods.model import Model, mean_response
from mami.methods.simplex import simplex_least_squares
from mami.numerics.newton import FAILED, SEPARATED
from mami.progress import progress_bar

COMPLETE = "complete"
_MAX_STEPS = 2000  # from a Poisson mean near overflow, Newton's method gains one unit of the link a step
_MAX_HALVINGS = 200


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit on the rows where its columns are seen. With a `flaw` it has no fit, and gets weight 0."""

    label: str
    size: int
    rows: int
    coefficients: Floats
    flaw: str | None = None


@dataclass(frozen=True, eq=False)
class PatternAverage:
    """`fill` is what stands in for a gap in each column."""

    candidates: list[Candidate]
    weights: Floats
    coefficients: Floats
    fill: Floats
    notes: list[str]


def filled(x: Floats, fill: Floats) -> Floats:
    return np.where(np.isnan(x), fill[:, None], x)


def average_patterns(design: Design, fill_with_mean: bool, penalty: float) -> PatternAverage:
    """Fit the candidates of a design with gaps, and weigh them on all of its rows."""
    seen = ~np.isnan(design.x)
    fill = np.nansum(design.x, axis=1) / np.maximum(seen.sum(axis=1), 1) if fill_with_mean else np.zeros(len(seen))
    whole, patterns, candidates = replace(design, x=filled(design.x, fill)), _patterns(design, seen), []
    with progress_bar(len(patterns), "Patterns", "fits") as bar:
        for label, columns in patterns.items():
            candidates.append(_fit(whole, label, columns, np.logical_and.reduce(seen[columns])))
            bar.update()
    usable = [candidate for candidate in candidates if candidate.flaw is None]
    flaws = "; ".join(f"{one.label!r} {one.flaw}" for one in candidates if one.flaw is not None)
    if not usable:
        raise MamiError(f"No candidate can be fitted: {flaws}. Remove terms, or merge thin levels.")
    notes = [f"Weight 0 for {counted(len(candidates) - len(usable), 'candidate')}: {flaws}."] if flaws else []
    coefficients = np.array([candidate.coefficients for candidate in usable])
    links, charges = coefficients @ whole.x + design.offset, penalty * np.array([one.size for one in usable])
    if len(usable) == 1:
        chosen = np.ones(1)
    elif design.family != "gaussian":
        chosen = _minimise_criterion(design.family, design.y, links, charges)
    else:
        if candidates[0].flaw is None:
            residuals = (design.y - links[0])[seen.all(axis=0)]
            dispersion = residuals @ residuals / (usable[0].rows - usable[0].size)
        else:
            dispersion = _dispersion_when_filled(whole)
            notes.append("The error variance comes from least squares on the filled data.")
        chosen = simplex_least_squares((design.y - links).T, dispersion * charges)
    weights = np.zeros(len(candidates))
    weights[[candidate.flaw is None for candidate in candidates]] = chosen
    return PatternAverage(candidates, weights, chosen @ coefficients + 0.0, fill, notes)


def _patterns(design: Design, seen: Flags) -> dict[str, Flags]:
    """Each candidate's columns: all of them, then each group that is missing in the same rows."""
    layout, groups = design.layout, dict[bytes, list[int]]()
    for column in range(int(design.intercept), len(seen)):
        groups.setdefault(seen[column].tobytes(), []).append(int(layout.term_of[column]))
    patterns = {COMPLETE: np.ones(len(seen), dtype=bool)}
    for terms in groups.values() if len(groups) > 1 else ():
        label = "+".join(layout.term_labels[term] for term in dict.fromkeys(terms))
        patterns[f"`{label}`" if label in patterns else label] = np.isin(layout.term_of, [-1, *terms])
    return patterns


def _fit(design: Design, label: str, columns: Flags, rows: Flags) -> Candidate:
    empty = Candidate(label, int(columns.sum()), int(rows.sum()), np.zeros(len(columns)))
    if empty.rows <= empty.size:
        return replace(empty, flaw=f"has {counted(empty.rows, 'row')} for {counted(empty.size, 'coefficient')}")
    names = np.array(design.layout.labels, dtype=object)[columns]
    layout = replace(design.layout, labels=tuple(names), term_of=design.layout.term_of[columns])
    model = Model(replace(design, layout=layout, x=design.x[columns]).take(rows))
    fit = model.full
    if not fit.kept.all():
        return replace(empty, flaw=f"cannot estimate {listing(names[~fit.kept])}, constant or aliased in its rows")
    if fit.status in (SEPARATED, FAILED):
        trouble = "shows separation" if fit.status == SEPARATED else "did not converge"
        return replace(empty, flaw=f"{trouble} in {listing(names[fit.diverging if fit.diverging.any() else ...])}")
    empty.coefficients[columns] = model.original_coef(fit.coef)
    return empty


def _dispersion_when_filled(design: Design) -> float:
    model = Model(design)
    if model.full.rank >= design.n:
        raise MamiError(
            f"The error variance cannot be estimated: even with the gaps filled, {counted(design.n, 'row')} leave no "
            f"residual degrees of freedom for {len(design.x):,} coefficients. Remove terms."
        )
    return model.pearson(model.full) / (design.n - model.full.rank)


def _minimise_criterion(family: str, y: Floats, links: Floats, charges: Floats) -> Floats:
    """Newton's method on the simplex for 2 sum(c(e) - y e) + charges . w, where e = w . links."""

    def criterion(weights: Floats) -> float:
        link = weights @ links
        with np.errstate(over="ignore"):
            cumulant = np.logaddexp(0, link) if family == "binomial" else np.exp(link)
            return float(2 * (cumulant.sum() - y @ link) + charges @ weights)

    weights = min([*np.eye(len(links)), np.full(len(links), 1 / len(links))], key=criterion)
    value = criterion(weights)
    for _ in range(_MAX_STEPS if value < 1e290 else 0):
        link = weights @ links
        mean, moves = mean_response(family, link), links - link
        gradient = 2 * moves @ (mean - y) + charges
        variance = mean * (1 - mean) if family == "binomial" else mean
        target = simplex_least_squares((moves * np.sqrt(variance)).T, gradient)
        step = target - weights
        slope, noise = gradient @ step, 1e-13 * (abs(value) + len(y))
        # The second test serves where candidates coincide, so that many weights are equally good.
        if np.abs(step).max() < 1e-10 or (-slope <= noise and criterion(target) <= value + noise):
            return target
        for _ in range(_MAX_HALVINGS):
            if (trial := criterion(weights + step)) <= value + 1e-4 * (gradient @ step) + noise:
                weights, value = weights + step, trial
                break
            step /= 2
    raise MamiError(
        "The weights could not be found, as the candidates' means overflow once the gaps are filled. "
        "Use fill='mean' or centre the covariates, and look for extreme values."
    )
