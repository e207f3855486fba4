"""The linear model with random slopes, or with random intercepts at two nested levels, by maximum likelihood.

The rows are reduced once to a few for each group, and to a triangular factor of what no random effect can explain.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import pinv

from mami.arrays import Floats, Ints
from mami.errors import MamiError, listing
from mami.families.gaussian import covariance, mixed
from mami.families.gaussian.least_squares import relative_weights, standardised_outcomes, triangular_factor
from mami.families.grouped.variance import group_totals, groups_of, refuse_single_rows
from mami.families.observations import Observations, Specification
from mami.numerics.cholesky import find_estimable
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import EVALUATE, INFORMATION, Data, Likelihood, Variant, evaluated

MOST_SLOPES = 3
_NO_SPREAD = 1e-12  # the share of a sum of squares that is only rounding
_NO_VARIANCE = 1e-8  # relative to the sampling variance of a group's effect
_SAME_PEAK = 1e-4  # in the log-likelihood
_FEW_GROUPS = 10  # for each entry of the covariance: the likelihood then often has several peaks
_START_VARIANCES = (1.0, 0.0, 25.0, 1e4)  # relative to the residual one
_LEAST_INFORMATION = 0.25
_PROPOSALS = 16


@dataclass(frozen=True, eq=False)
class EffectDesign:
    """Z, of which each row holds q values: `values` and the effects' `codes` are (q, rows)."""

    values: Floats
    codes: Ints

    def posterior(
        self, root: Floats, precisions: Floats, residuals: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        """The standardised effects u, (effects, columns), given `residuals`, (rows, columns), of these `precisions`.

        A group's effects are `root` times its u, whose prior is standard normal. Without a generator, their means.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        q, n = self.codes.shape
        scaled = (root.T @ self.values) * np.sqrt(precisions)
        z = sparse.csr_matrix((scaled.T.ravel(), self.codes.T.ravel(), np.arange(n + 1) * q))
        right = z.T @ (residuals * np.sqrt(precisions)[:, None])
        if rng is not None:
            right += z.T @ rng.standard_normal(residuals.shape) + rng.standard_normal(right.shape)
        return np.asarray(splu((z.T @ z + sparse.identity(len(right))).tocsc()).solve(right))

    def by_row(self, root: Floats, standardised: Floats) -> Floats:
        """What those effects add to the rows' means: (columns, rows)."""
        return np.asarray(np.einsum("ai,aij->ji", root.T @ self.values, standardised[self.codes]))


def slope_values(observed: Observations) -> Floats:
    """(slopes, rows): the columns that have a random slope."""
    columns = observed.x[list(observed.specification.slope_columns)]
    if observed.further_slopes is None:
        return columns
    return np.concatenate([columns, observed.further_slopes])


def effect_design(observed: Observations) -> EffectDesign:
    """Of an intercept and its slopes, or else of the two nested intercepts."""
    groups = groups_of(observed)
    if observed.subgroups is not None:
        return EffectDesign(np.ones((2, observed.n)), np.array([groups, groups.max() + 1 + observed.subgroups]))
    values = np.vstack([np.ones(observed.n), slope_values(observed)])
    return EffectDesign(values, groups * len(values) + np.arange(len(values))[:, None])


class _Reduced(NamedTuple):
    """What a structure of `covariance` reads. `to_effects` takes its effects to those of the original columns."""

    structure: Callable[..., float]
    between: Floats
    within: Floats
    sizes: Floats
    entries: Ints
    to_effects: Floats
    starts: Ints = np.zeros(0, dtype=np.int64)


def _reduce_slopes(observed: Observations, variables: Floats, weights: Floats) -> _Reduced:
    """Project each group's rows on its columns of Z. Groups with the same Z'WZ shrink to one triangular factor."""
    groups = groups_of(observed)
    z, to_effects = _orthonormal_effects(observed, weights)
    q = len(z)
    products = group_totals((z[:, None] * z * weights).reshape(q * q, -1), groups).T
    distinct, class_of, counts = np.unique(products, axis=0, return_inverse=True, return_counts=True)
    class_of = class_of.ravel()
    lengths, axes = np.linalg.eigh(distinct.reshape(-1, q, q))
    is_spanned = lengths > _NO_SPREAD * lengths[:, -1:]
    if is_spanned[class_of].sum() >= observed.n:
        raise MamiError(
            f"No {observed.specification.group_name!r} has more rows than its {q} random effects, so their variances "
            "cannot be told from the residual one. Keep only the random intercept, or use robust=True."
        )
    roots = np.sqrt(np.where(is_spanned, lengths, 1.0))
    basis = np.einsum("iab,ai->bi", (axes * (is_spanned / roots)[:, None])[class_of[groups]], z) * np.sqrt(weights)
    scaled = variables * np.sqrt(weights)
    between = np.stack([group_totals(scaled * row, groups) for row in basis], axis=1)  # (variables, q, groups)
    for position, row in enumerate(basis):
        scaled -= between[:, position].take(groups, axis=1) * row
    width = len(variables) * q
    alone = counts[class_of] <= width
    crowded = np.flatnonzero(counts > width)
    flat = between.reshape(width, -1)
    blocks = [flat[:, alone], *(triangular_factor(flat[:, class_of == c]) for c in crowded)]
    classes = np.append(class_of[alone], np.repeat(crowded, width))
    sizes = np.append(np.ones(alone.sum()), np.repeat(counts[crowded] / width, width))
    designs = (axes * (is_spanned * roots)[:, None])[classes].transpose(1, 2, 0).reshape(q, -1)
    rows = np.concatenate(blocks, axis=1).reshape(len(variables), -1)
    between = np.concatenate([rows[:-1], designs, rows[-1:]])
    return _Reduced(covariance.slopes, between, scaled, sizes, np.array(np.tril_indices(q)), to_effects)


def _orthonormal_effects(observed: Observations, weights: Floats) -> tuple[Floats, Floats]:
    """The intercept and slopes recoded to be orthonormal, which an unstructured covariance allows; and the recoding."""
    specification = observed.specification
    groups = groups_of(observed)
    labels = specification.slope_labels
    if len(labels) > MOST_SLOPES:
        raise MamiError(f"Up to {MOST_SLOPES} random slopes are supported, but {listing(labels)} are {len(labels)}.")
    slopes = slope_values(observed)
    one_of_each = np.zeros((len(slopes), groups.max() + 1))
    one_of_each[:, groups] = slopes
    constant = np.array(labels)[(one_of_each[:, groups] == slopes).all(axis=1)]
    if constant.size:
        raise MamiError(
            f"{listing(constant)} is constant within each {specification.group_name!r}, so it cannot have a random "
            f"slope. Keep it as a fixed term, with (1 | {specification.group_name})."
        )
    z = np.vstack([np.ones(observed.n), slopes])
    factor = triangular_factor(z * np.sqrt(weights / observed.n))
    if len(z) > observed.n or (np.diag(factor) ** 2 < _NO_SPREAD**2 * (factor**2).sum(axis=1)).any():
        raise MamiError(f"The random slopes of {listing(labels)} are collinear. Remove one of them.")
    recoding = np.linalg.inv(factor).astype(np.float64)
    return recoding @ z, recoding.T


def _reduce_nested(observed: Observations, variables: Floats, weights: Floats) -> _Reduced:
    """The inner groups' means, sorted by their outer group, and the deviations from them."""
    outer_name = observed.specification.group_name
    inner_name = observed.specification.subgroup_name
    groups = groups_of(observed)
    assert observed.subgroups is not None
    inner = np.unique(groups * observed.n + observed.subgroups, return_inverse=True)[1]
    if inner.max() in (groups.max(), observed.n - 1):
        found = f"Each {outer_name!r} has only one {inner_name!r}"
        if inner.max() > groups.max():
            found = f"Each {inner_name!r} has only one row"
        raise MamiError(f"{found}, so its variance cannot be estimated. Keep one level: (1 | {outer_name}).")
    sizes = group_totals(weights[None], inner)[0]
    means = group_totals(variables * weights, inner) / sizes
    outer = np.zeros(len(sizes), dtype=np.int64)
    outer[inner] = groups
    return _Reduced(
        structure=covariance.nested,
        between=np.pad(means, ((0, 0), (0, groups.max() + 1))),
        within=(variables - means[:, inner]) * np.sqrt(weights),
        sizes=sizes,
        entries=np.array([[0, 1], [0, 1]]),
        to_effects=np.eye(2),
        starts=np.append(0, np.cumsum(np.bincount(outer))),
    )


class MixedModel:
    """One data set's reduced rows, with the variances and effects of the fit that was last asked for.

    `near` is the `peak` of like data, which spares the search for the highest one.
    """

    def __init__(self, observed: Observations, x: Floats, near: Floats | None = None) -> None:
        refuse_single_rows(observed)
        self._observed = observed
        self._weights = relative_weights(observed)
        outcomes, self.centre, self.scale = standardised_outcomes(observed)
        self._variables = np.concatenate([x, outcomes])
        reduce = _reduce_slopes
        if observed.subgroups is not None:
            reduce = _reduce_nested
        reduced = reduce(observed, self._variables, self._weights)
        within = triangular_factor(reduced.within)
        fit = within[-1] @ pinv(within[:-1], atol=_NO_SPREAD * np.sqrt(observed.n))
        if np.sum((within[-1] - fit @ within[:-1]) ** 2) <= _NO_SPREAD**2 * observed.n:
            raise MamiError(
                f"The terms and the random effects by {observed.specification.group_name!r} fit the outcome exactly, "
                "which leaves no residual variance: the groups have too few rows, or rows were repeated or "
                "interpolated. Keep only one random intercept, or use robust=True."
            )
        self._to_effects = reduced.to_effects
        self.data = self._data(reduced, within)
        self.gram = (x * self._weights) @ x.T / observed.n
        p = len(x)
        kept = np.empty(p, dtype=bool)
        find_estimable(self.gram, np.ones(p, dtype=bool), p, kept, np.empty(p, dtype=np.int64), np.empty((p, p)))
        self._columns = np.flatnonzero(kept)
        starts = self._search() if near is None else [near]
        self.peak = starts[0]
        self._start_from(starts)

    def _data(self, reduced: _Reduced, within: Floats) -> Data:
        within = np.insert(within, [-1] * (len(reduced.between) - len(within)), 0.0, axis=0)
        x = np.ascontiguousarray(np.concatenate([reduced.between, within], axis=1))
        width, rows = x.shape
        work = np.zeros((covariance.WHITENED + width, max(rows, width, reduced.to_effects.size)))
        work[covariance.WHITENED :, :rows] = x
        settings = np.zeros(covariance.SETTINGS, dtype=np.int64)
        settings[mixed.ROWS] = self._observed.n
        settings[mixed.MAXIMISE_AT] = address_of(covariance.maximise, mixed.MAXIMISE)
        settings[covariance.EFFECTS] = len(reduced.to_effects)
        settings[covariance.STRUCTURE_AT] = address_of(reduced.structure, covariance.STRUCTURE)
        settings[covariance.PROFILE_AT] = address_of(covariance.profile, EVALUATE)
        state = np.zeros(covariance.STATE_SIZE)
        state[covariance.ERROR] = (groups_of(self._observed).max() + 1) / self._observed.n
        return Data(
            x=x,
            y=reduced.sizes,
            weights=np.zeros(0),
            offset=np.zeros(rows),
            work=work,
            groups=np.zeros(width, dtype=np.int64),
            starts=reduced.starts.astype(np.int64),
            index=reduced.entries.astype(np.int64),
            settings=settings,
            state=state,
        )

    def _search(self) -> list[Floats]:
        """Where candidates start: at the full model's highest peak; and everywhere, if there may be several."""
        identity = np.eye(len(self._to_effects))
        starts = [variance * identity for variance in _START_VARIANCES]
        starts += [np.outer(axis, axis) for axis in identity]
        if self._observed.subgroups is None:
            starts += [
                np.outer(a + sign * b, a + sign * b) for a, b in itertools.combinations(identity, 2) for sign in (1, -1)
            ]
        heights = []
        peaks = []
        for start in starts:
            self._start_from([start])
            evaluated(mixed.evaluate, self.data, self._columns, np.zeros(len(self._columns)))
            heights.append(self.data.state[mixed.MAXIMUM])
            peaks.append(self._root() @ self._root().T)
        has_many_groups = groups_of(self._observed).max() + 1 >= _FEW_GROUPS * self.data.index.shape[1]
        if has_many_groups and min(heights) > max(heights) - _SAME_PEAK:
            starts = []
        return [peaks[int(np.argmax(heights))], *starts]

    def _start_from(self, starts: list[Floats]) -> None:
        width = len(self.data.x)
        table = np.zeros((width + len(starts), max(width, starts[0].size)))
        table[width:, : starts[0].size] = np.reshape(starts, (len(starts), -1))
        self.data = self.data._replace(table=table)
        self.data.settings[covariance.STARTS] = len(starts)
        self.data.settings[mixed.SOLVED] = -1

    def _root(self) -> Floats:
        """R, with R R' the relative covariance at which the likelihood was last evaluated."""
        root = self.data.work[covariance.ROOT, : self._to_effects.size].reshape(self._to_effects.shape)
        if self._observed.subgroups is None:
            return root
        return np.diag(np.linalg.norm(root, axis=1))  # pivoting may have swapped the levels, whose effects are apart

    def relative_covariance(self) -> Floats:
        """That of the original columns' effects in the full model, over the variance of a residual of mean weight."""
        evaluated(mixed.evaluate, self.data, self._columns, np.zeros(len(self._columns)))
        root = self._to_effects @ self._root()
        return root @ root.T

    def components(self, columns: Ints, coef: Floats) -> dict[str, float]:
        """The variances, correlations and intraclass correlations by name, in the outcome's units."""
        evaluated(mixed.evaluate, self.data, columns, coef)
        variance = self.data.state[mixed.RESIDUAL_VARIANCE] * self.scale[0] ** 2
        axes, lengths, _ = np.linalg.svd(self._root())
        lengths[lengths**2 < _NO_VARIANCE * self.data.state[covariance.ERROR]] = 0.0
        root = self._to_effects @ axes * lengths
        residual = float(variance * self._observed.weights.mean())
        return _named_components(self._observed.specification, variance * root @ root.T, residual)

    def conditional_fit(self, columns: Ints, coef: Floats) -> tuple[Floats, float]:
        """Each row's predicted random part, and the trace of the hat matrix that includes it."""
        evaluated(mixed.evaluate, self.data, columns, coef)
        x = self._variables[columns]
        given = np.vstack([x, self._variables[-1] - coef @ x])
        design = effect_design(self._observed)
        root = self._to_effects @ self._root()
        explained = design.by_row(root, design.posterior(root, self._weights, given.T))
        left = x - explained[:-1]
        information = self.data.table[: len(x), : len(x)]
        fixed = np.trace(np.linalg.solve(information, (left * self._weights) @ left.T))
        return explained[-1] * self.scale[0], float(self.data.state[covariance.TRACE] + fixed)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, float, Floats]:
        """Draw the full model's parameters from their approximate posterior.

        The covariance is one of some normal proposals, chosen by its importance weight. Given that, the residual
        variance and the coefficients have their exact law. Returns the working coefficients, the residual variance, and
        R with R R' the covariance of the original columns' effects.
        """
        data = self.data
        k = len(self._columns)
        evaluated(mixed.evaluate, data, self._columns, np.zeros(k))
        entries = np.arange(data.index.shape[1])
        best = data.work[covariance.BEST, entries]
        lengths, axes = np.linalg.eigh(evaluated(covariance.profile, data, entries, best, INFORMATION)[2])
        normals = rng.standard_normal((_PROPOSALS, len(best)))
        proposals = best + normals / np.sqrt(np.maximum(lengths, _LEAST_INFORMATION)) @ axes.T
        log_weights = np.array([evaluated(covariance.profile, data, entries, one)[0] for one in proposals])
        chosen = np.nanargmax(log_weights + (normals**2).sum(axis=1) / 2 + rng.gumbel(size=_PROPOSALS))
        evaluated(covariance.profile, data, entries, proposals[chosen])
        n = self._observed.n
        sd = np.sqrt(data.state[mixed.RESIDUAL_VARIANCE] * n / rng.chisquare(max(n - k, 1)))
        noise = np.linalg.solve(np.linalg.cholesky(data.table[:k, :k]).T, rng.standard_normal(k))
        coef = np.zeros(len(self.gram))
        coef[self._columns] = data.work[mixed.COEF, :k] + sd * noise
        sd *= self.scale[0]
        data.settings[mixed.SOLVED] = -1
        return coef, float(sd**2), sd * self._to_effects @ self._root()


def _named_components(specification: Specification, effects: Floats, residual: float) -> dict[str, float]:
    group = specification.group_name
    variances = np.diag(effects)
    if specification.subgroup_name is not None:
        levels = [group, f"{specification.subgroup_name} within {group}"]
        shares = np.cumsum(variances) / (variances.sum() + residual)
        return {
            **{
                f"variance of the random intercept by {one}": float(v) for one, v in zip(levels, variances, strict=True)
            },
            "residual variance": residual,
            **{f"intraclass correlation by {one}": float(share) for one, share in zip(levels, shares, strict=True)},
        }
    names = ["random intercept", *(f"random slope of {label}" for label in specification.slope_labels)]
    found = {f"variance of the {name}": float(variance) for name, variance in zip(names, variances, strict=True)}
    for a, b in itertools.combinations(range(len(names)), 2):
        product = variances[a] * variances[b]
        correlation = 0.0
        if product > 0:
            correlation = round(float(effects[a, b] / np.sqrt(product)), 12)
        found[f"correlation of the {names[a]} and the {names[b]}"] = correlation
    return found | {"residual variance": residual}


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The likelihood with the covariance of the random effects and the residual variance maximised out."""
    model = MixedModel(observed, x)
    return Likelihood(
        evaluate=mixed.evaluate,
        data=model.data,
        start=np.zeros(len(x)),
        gram=lambda: model.gram,
        constant=float(np.log(relative_weights(observed)).sum() / 2 - observed.n * np.log(model.scale[0])),
        size=observed.n,
        extra_parameters=model.data.index.shape[1] + 1,
        outcome_centre=model.centre,
        outcome_scale=model.scale,
        parameters=model.components,
        conditional_fit=model.conditional_fit,
    )
