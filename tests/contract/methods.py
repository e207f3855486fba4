"""What each method should find in each data set, by its published formulas and the independent fits."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import softmax

from tests.contract.fits import INTERCEPT, Cox, term_of

TERMS = ("x1", "x2")
CANDIDATES = [subset for size in range(len(TERMS) + 1) for subset in itertools.combinations(TERMS, size)]
FOLDS = 5
PENALTIES = [0.2, 0.05, 0.01]
OCCAM_ODDS = 20
P_CRIT = 0.157
_fits = {}


@dataclass(frozen=True, eq=False)
class Answer:
    """`errors` is None where they come from resamples, or the method has none."""

    coef: pd.Series
    errors: pd.Series | None = None


@dataclass(frozen=True, eq=False)
class Expected:
    averaged: Answer | None = None
    selected: Answer | None = None
    importance: pd.Series | None = None
    best_score: float | None = None


def candidates_of(rows):
    """A term with a random slope is in every one."""
    return [terms for terms in CANDIDATES if rows.call.get("random_slopes") in (None, *terms)]


def fit_of(model, rows, terms, ties=None):
    """Many methods share each fit."""
    key = (id(model), rows.fingerprint, terms, ties if isinstance(model, Cox) else None)
    if key not in _fits:
        _fits[key] = model.fit(rows, terms, ties)
    return _fits[key]


def answer_of(model, fit, dispersion=1.0):
    labels = model.labels(TERMS)
    errors = pd.Series(np.sqrt(dispersion * np.diag(fit.covariance)), fit.coef.index)
    return Answer(fit.coef.reindex(labels, fill_value=0.0), errors.reindex(labels, fill_value=0.0))


def is_quasi(model, rows, criterion):
    return not rows.robust and (model.quasi or criterion in ("QAIC", "QAICc"))


def dispersion_of(model, rows, criterion):
    """What multiplies the variances."""
    if is_quasi(model, rows, criterion):
        return max(1.0, model.pearson(rows, fit_of(model, rows, TERMS)))
    return 1.0


def design_effect(model, rows, ties=None):
    """Rao and Scott's first-order correction."""
    if not rows.robust:
        return 1.0
    if rows.design_effect is not None:
        return rows.design_effect
    full = fit_of(model, rows, TERMS, ties)
    slopes = np.ix_(*[full.coef.index.map(term_of).isin(TERMS)] * 2)
    return np.diag(np.linalg.solve(full.model_based[slopes], full.covariance[slopes])).mean()


def information_criteria(model, rows, criterion):
    """Each candidate's score and answer."""
    fits = [fit_of(model, rows, terms) for terms in candidates_of(rows)]
    k = np.array([fit.parameters for fit in fits])
    n = fits[0].size
    dispersion = dispersion_of(model, rows, criterion)
    divisor = dispersion * design_effect(model, rows)
    if is_quasi(model, rows, criterion):
        k = k + 1
    corrected = 2 * k * n / (n - k - 1)
    penalty = {"AIC": 2 * k, "QAIC": 2 * k, "BIC": np.log(n) * k, "AICc": corrected, "QAICc": corrected}[criterion]
    scores = penalty - 2 * np.array([fit.loglik for fit in fits]) / divisor
    return scores, [answer_of(model, fit, dispersion) for fit in fits]


def occam_scores(model, rows):
    """A normal outcome has the full model's variance in every candidate, and Cox has Breslow's ties."""
    fits = [fit_of(model, rows, terms, "Breslow") for terms in CANDIDATES]
    divisor = design_effect(model, rows, "Breslow") * dispersion_of(model, rows, "BIC+")
    deviances = np.array([-2 * fit.loglik for fit in fits]) / divisor
    answers = [answer_of(model, fit, dispersion_of(model, rows, "BIC+")) for fit in fits]
    if model.scaled and not rows.robust:
        own = [model.pearson(rows, fit) for fit in fits]
        deviances = np.array([one * (fit.size - len(fit.coef)) for one, fit in zip(own, fits, strict=True)]) / own[-1]
        answers = [answer_of(model, fit, own[-1] / one) for one, fit in zip(own, fits, strict=True)]
    scores = deviances + np.log(fits[0].size) * np.array([len(fit.coef) for fit in fits])
    return np.where(scores - scores.min() < 2 * np.log(OCCAM_ODDS), scores, np.inf), answers


def averaging(model, rows, criterion):
    if criterion == "BIC+":
        scores, answers = occam_scores(model, rows)
    else:
        scores, answers = information_criteria(model, rows, criterion)
    weights = softmax(-scores / 2)
    coefs = pd.DataFrame([answer.coef for answer in answers])
    errors = pd.DataFrame([answer.errors for answer in answers])
    mean = weights @ coefs
    return Expected(
        averaged=Answer(mean, np.sqrt(weights @ (errors**2 + (coefs - mean) ** 2))),
        selected=answers[scores.argmin()],
        importance=pd.Series({term: weights @ [term in terms for terms in candidates_of(rows)] for term in TERMS}),
        best_score=None if criterion == "BIC+" or rows.robust else scores.min(),
    )


def folds_of(rows):
    units = rows.groups.argmax(axis=1) if "id" in rows.call else np.arange(len(rows.frame))
    return [units % FOLDS == fold for fold in range(FOLDS)]


def squared_error(rows, fitted):
    squares = (rows.y - fitted) ** 2
    if "failures" in rows.frame:  # as with one row a trial
        squares = rows.y * (1 - fitted) ** 2 + (1 - rows.y) * fitted**2
    return np.average(squares, weights=rows.trial_weights)


def cross_validated(model, rows, terms):
    losses = []
    for held in folds_of(rows):
        coef = fit_of(model, rows.take(~held), terms).coef
        losses.append(squared_error(rows.take(held), model.predict(rows.take(held), coef)))
    return np.mean(losses)


def generalised_cross_validated(model, rows, terms):
    fit = fit_of(model, rows, terms)
    n = len(rows.frame) if model.quasi else fit.size  # overdispersed trials are not independent
    return squared_error(rows, model.mean(fit.link)) / (1 - fit.hat_trace / n) ** 2


def selection(model, rows, criterion):
    """Among these few candidates, stepwise selection reaches the best."""
    if loss := {"CV": cross_validated, "GCV": generalised_cross_validated}.get(criterion):
        scores = np.array([loss(model, rows, terms) for terms in candidates_of(rows)])
        dispersion = dispersion_of(model, rows, criterion)
        answers = [answer_of(model, fit_of(model, rows, terms), dispersion) for terms in candidates_of(rows)]
    else:
        scores, answers = information_criteria(model, rows, criterion)
    return Expected(selected=answers[scores.argmin()], best_score=None if rows.robust else scores.min())


def lasso_path(model, rows):
    """(penalties, coefficients). Each is a difference of two positive parts, which makes the objective smooth."""
    labels = model.labels(TERMS)
    key = (id(model), rows.fingerprint, "path")
    if key in _fits:
        return _fits[key]
    x = rows.matrix(labels)
    weights = rows.trial_weights
    spread = np.sqrt(np.average((x - np.average(x, 0, weights)) ** 2, 0, weights))
    deviance = model.path_deviance(rows, labels)
    signs = np.hstack([np.eye(len(labels)), -np.eye(len(labels))])

    def objective(parts, penalty):
        return deviance(signs @ parts) / (2 * weights.sum()) + penalty * spread @ abs(signs) @ parts

    parts = np.zeros(2 * len(labels))
    path = []
    for penalty in PENALTIES:
        bounds = [(0, None)] * len(parts)
        parts = optimize.minimize(objective, parts, (penalty,), "SLSQP", bounds=bounds, tol=1e-14).x
        path.append((signs @ parts).round(9))
    _fits[key] = pd.DataFrame(path, columns=labels)
    return _fits[key]


def lasso(model, rows, criterion):
    losses = np.zeros(len(PENALTIES))
    for held in folds_of(rows):
        losses += [model.held_out_loss(rows, held, coef) for _, coef in lasso_path(model, rows.take(~held)).iterrows()]
    return Expected(selected=Answer(lasso_path(model, rows).iloc[losses.argmin()]))


def best_weights(residuals, penalties=0.0):
    """Minimise |weights @ residuals|^2 + weights @ penalties on the simplex."""
    count, n = residuals.shape
    return optimize.minimize(
        lambda weights: (((weights @ residuals) ** 2).sum() + (weights * penalties).sum()) / n,
        np.full(count, 1 / count),
        jac=lambda weights: (2 * residuals @ (weights @ residuals) + penalties) / n,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-15,
    ).x


def lasso_averaging(model, rows, criterion):
    residuals = np.empty((len(PENALTIES), len(rows.frame)))
    for held in folds_of(rows):
        for step, coef in lasso_path(model, rows.take(~held)).iterrows():
            residuals[step, held] = rows.y[held] - model.predict(rows.take(held), coef)
    path = lasso_path(model, rows)
    weights = best_weights(residuals * np.sqrt(rows.trials))
    return Expected(
        averaged=Answer(weights @ path),
        selected=lasso(model, rows, criterion).selected,
        importance=weights @ (path[list(TERMS)] != 0),
    )


def nested_fits(model, rows):
    """The coefficients and residuals of the first 0, 1, ... terms."""
    fits = [fit_of(model, rows, TERMS[:size]) for size in range(len(TERMS) + 1)]
    coefs = pd.DataFrame([answer_of(model, fit).coef for fit in fits])
    return coefs, np.array([rows.frame["y"] - fit.link for fit in fits])


def mallows(model, rows, criterion):
    coefs, residuals = nested_fits(model, rows)
    sizes = np.arange(1, len(coefs) + 1)
    variance = (residuals[-1] ** 2).sum() / (len(rows.frame) - sizes[-1])
    return Expected(averaged=Answer(best_weights(residuals, 2 * variance * sizes) @ coefs))


def jackknife(model, rows, criterion):
    coefs, residuals = nested_fits(model, rows)
    leverages = (np.linalg.qr(rows.matrix([INTERCEPT, *TERMS]))[0] ** 2).cumsum(axis=1).T
    return Expected(averaged=Answer(best_weights(residuals / (1 - leverages)) @ coefs))


def only_model(model, rows, terms):
    return Expected(selected=answer_of(model, fit_of(model, rows, terms), dispersion_of(model, rows, "AIC")))


def pooled_wald(model, sets, terms, term):
    """D1 of Li, Raghunathan and Rubin (1991): F, and its p for large complete data."""
    fits = [fit_of(model, rows, terms) for rows in sets]
    own = fits[0].coef.index.map(term_of) == term
    estimates = np.array([fit.coef[own] for fit in fits])
    dispersions = [dispersion_of(model, rows, "AIC") for rows in sets]
    within = np.mean([c * fit.covariance[np.ix_(own, own)] for fit, c in zip(fits, dispersions, strict=True)], axis=0)
    m, k = estimates.shape
    mean = estimates.mean(axis=0)
    between = (estimates - mean).T @ (estimates - mean) / max(m - 1, 1)
    increase = max((1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k, 1e-12)
    statistic = mean @ np.linalg.solve(within, mean) / (k * (1 + increase))
    return statistic, stats.f.sf(statistic, k, max(m - 1, 1) * (k + 1) / 2 * (1 + 1 / increase) ** 2)


def pooled_backward(model, sets, criterion):
    terms = TERMS
    while True:
        free = [term for term in terms if term != sets[0].call.get("random_slopes")]
        p = [pooled_wald(model, sets, terms, term)[1] for term in free]
        if not free or max(p) <= P_CRIT:
            return [only_model(model, rows, terms) for rows in sets]
        terms = tuple(term for term in terms if term != free[np.argmax(p)])


def in_each(method):
    return lambda model, sets, criterion: [method(model, rows, criterion) for rows in sets]


METHODS = {
    "MA.criterion": in_each(averaging),
    "MS.criterion": in_each(selection),
    "MS.pooled": pooled_backward,
    "full": in_each(lambda model, rows, criterion: only_model(model, rows, TERMS)),
    "LASSO": in_each(lasso),
    "LAE": in_each(lasso_averaging),
    "MMA": in_each(mallows),
    "JMA": in_each(jackknife),
}
