"""Independent fits: each likelihood as the textbooks write it, maximised by NumPy and SciPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, gammaln, softmax, xlogy

INTERCEPT = "(Intercept)"
THRESHOLDS = ["0|1", "1|2"]
STEP = 1e-3  # of the central differences
LOG_VARIANCES = (-8, 3)


def indicators(values):
    codes = pd.factorize(values)[0]
    return np.eye(codes.max() + 1)[codes]


def term_of(label):
    """A multinomial model's coefficients are labelled "level/term" here."""
    return label.rpartition("/")[2]


@dataclass(frozen=True, eq=False)
class Rows:
    """A frame, with the keywords of the call that give its columns roles."""

    frame: pd.DataFrame
    call: dict
    design_effect: float | None = None  # where it is known, and not estimated from these rows

    @cached_property
    def fingerprint(self):
        return self.frame.to_numpy(float).tobytes(), str(self.call)

    def column(self, role, default=None):
        if role in self.call:
            return self.frame[self.call[role]].to_numpy()
        return None if default is None else np.full(len(self.frame), default)

    @property
    def weights(self):
        if "sweights" in self.call:
            return self.column("sweights") / self.column("sweights").mean()
        return self.column("aweights", 1.0)

    @property
    def trials(self):
        if "failures" in self.frame:
            return (self.frame["y"] + self.frame["failures"]).to_numpy()
        return np.ones(len(self.frame))

    @property
    def y(self):
        """For each trial."""
        return self.frame["y"].to_numpy() / self.trials

    @property
    def trial_weights(self):
        return self.weights * self.trials

    @property
    def robust(self):
        return "robust" in self.call or "sweights" in self.call

    @property
    def ties(self):
        return self.call.get("ties", "efron").title()

    @property
    def offset(self):
        return self.column("offset", 0.0)

    @property
    def groups(self):
        """Indicators, (rows, groups), in order of first appearance."""
        return indicators(self.frame[np.atleast_1d(self.call["id"])[0]])

    @property
    def random_design(self):
        """Z for each random effect, (effects, rows, groups), where there are several; otherwise None."""
        if "random_slopes" in self.call:
            return [self.groups, self.groups * self.column("random_slopes")[:, None]]
        if isinstance(self.call.get("id"), list):
            return [self.groups, indicators(self.frame.groupby(self.call["id"]).ngroup())]
        return None

    def matrix(self, labels):
        x = np.ones((len(self.frame), len(labels)))
        for position, label in enumerate(labels):
            if label != INTERCEPT:
                x[:, position] = self.frame[label]
        return x

    def survey_sandwich(self, scores, bread):
        """As svyglm: the units' scores vary about their stratum's mean."""
        strata = self.column("survey_strata", 0)
        if "id" in self.call:
            scores = self.groups.T @ scores
            strata = strata[self.groups.argmax(axis=0)]
        meat = np.zeros_like(bread)
        for stratum in np.unique(strata):
            within = scores[strata == stratum]
            centred = within - within.mean(axis=0)
            meat += centred.T @ centred * len(within) / (len(within) - 1)
        return bread @ meat @ bread

    def take(self, kept):
        return replace(self, frame=self.frame[kept])


@dataclass(frozen=True, eq=False)
class Fit:
    """`parameters` is K, `size` the n of BIC, and `hat_trace` and `link` include any random effects."""

    coef: pd.Series
    covariance: np.ndarray
    loglik: float
    parameters: int
    size: float
    link: np.ndarray | None = None
    hat_trace: float | None = None
    model_based: np.ndarray | None = None  # where `covariance` is a sandwich


def derivatives(function, point):
    """The gradient, and minus the second derivatives."""
    steps = STEP * np.eye(len(point))
    gradient = np.array([function(point + step / 10) - function(point - step / 10) for step in steps]) * 5 / STEP
    information = np.empty((len(point), len(point)))
    for a, first in enumerate(steps):
        for b, second in enumerate(steps[: a + 1]):
            across = function(point + first - second) + function(point - first + second)
            along = function(point + first + second) + function(point - first - second)
            information[a, b] = information[b, a] = (across - along) / (4 * STEP**2)
    return gradient, information


def maximise(function, start):
    """The maximum's place, and the information there."""
    point = optimize.minimize(lambda point: -function(point), start, method="BFGS", tol=1e-2).x
    for _ in range(2):
        gradient, information = derivatives(function, point)
        point = point + np.linalg.solve(information, gradient)
    return point, information


def with_firth(fit, loglik, information):
    """The penalised estimate, beside the unpenalised maximum that gives the model its weight."""
    if fit.coef.empty:
        return fit
    coef, _ = maximise(lambda coef: loglik(coef) + np.linalg.slogdet(information(coef))[1] / 2, fit.coef.to_numpy())
    return replace(fit, coef=pd.Series(coef, fit.coef.index), covariance=np.linalg.inv(information(coef)))


def several_random_effects(rows, labels):
    """The normal likelihood, with the covariance of all rows written out. Nested effects are independent."""
    x = rows.matrix(labels)
    y = rows.y - rows.offset
    n, p = x.shape
    first, second = rows.random_design
    correlated = "random_slopes" in rows.call
    size = 2 + correlated

    def fit_at(root):
        if correlated:
            z = np.hstack([root[0] * first + root[2] * second, root[1] * second])
        else:
            z = np.hstack([root[0] * first, root[1] * second])
        weighted = z.T * rows.weights
        inner = np.eye(z.shape[1]) + weighted @ z
        precision = np.diag(rows.weights) - weighted.T @ np.linalg.solve(inner, weighted)
        information = x.T @ precision @ x
        projection = np.linalg.solve(information, x.T @ precision)
        residuals = y - x @ projection @ y
        variance = residuals @ precision @ residuals / n
        determinant = np.linalg.slogdet(inner)[1] - np.log(rows.weights).sum()
        left = (precision - precision @ x @ projection) / rows.weights[:, None]
        return Fit(
            coef=pd.Series(projection @ y, labels),
            covariance=variance * np.linalg.inv(information),
            loglik=-(n * (1 + np.log(2 * np.pi * variance)) + determinant) / 2,
            parameters=p + size + 1,
            size=n,
            link=rows.y - left @ y,
            hat_trace=n - np.trace(left),
        )

    return fit_at(maximise(lambda root: fit_at(root).loglik, np.full(size, 0.5))[0])


@dataclass(frozen=True)
class Regression:
    """A model of independent rows. `density(rows, link, *further)` gives each row's weighted log-likelihood."""

    density: Callable
    mean: Callable
    variance: Callable
    deviance: Callable | None = None
    further: tuple[float, ...] = ()  # where the parameters that are no coefficients start
    scaled: bool = False  # the errors divide by the residual degrees of freedom
    pearson_errors: bool = False  # Pearson's dispersion takes the place of 1 / exp(the further parameter)
    quasi: bool = False
    expected_information: Callable | None = None  # a row's, from its mean and the further parameters

    def labels(self, terms):
        return [INTERCEPT, *terms]

    def row_logliks(self, rows, terms):
        """As a function of the coefficients and then the further parameters, and where to start."""
        x = rows.matrix(self.labels(terms))
        offset = rows.offset
        density = self.density(rows)
        p = x.shape[1]
        return lambda point: density(x @ point[:p] + offset, *point[p:]), [*np.zeros(p), *self.further]

    def fit(self, rows, terms, ties=None):
        labels = self.labels(terms)
        if rows.random_design is not None:
            return several_random_effects(rows, labels)
        if "id" in rows.call and not rows.robust:
            return self._mixed(rows, labels)
        by_row, start = self.row_logliks(rows, terms)
        point, information = maximise(lambda point: by_row(point).sum(), start)
        p = len(labels)
        size = rows.trials.sum()
        coef = pd.Series(point[:p], labels)
        if self.expected_information is not None:
            x = rows.matrix(labels)
            information = x.T * rows.weights * self.expected_information(self.predict(rows, coef), *point[p:]) @ x
        fit = Fit(
            coef=coef,
            covariance=np.linalg.inv(information[:p, :p]),
            loglik=by_row(point).sum(),
            parameters=len(point),
            size=size,
            link=self.link(rows, coef),
            hat_trace=p,
        )
        if rows.robust:
            steps = STEP * np.eye(p, len(point))
            scores = np.transpose([by_row(point + step) - by_row(point - step) for step in steps]) / (2 * STEP)
            return replace(fit, covariance=rows.survey_sandwich(scores, fit.covariance), model_based=fit.covariance)
        if "firth" in rows.call:
            x = rows.matrix(labels)
            offset = rows.offset
            weights = rows.trial_weights
            fit = with_firth(
                fit,
                loglik=lambda coef: by_row(coef).sum(),
                information=lambda coef: x.T * weights * self.variance(self.mean(x @ coef + offset)) @ x,
            )
            return replace(fit, link=self.link(rows, fit.coef))
        if self.scaled:
            return replace(fit, covariance=fit.covariance * size / (size - p))
        if self.pearson_errors:
            return replace(fit, covariance=fit.covariance * np.exp(point[p]) * self.pearson(rows, fit))
        return fit

    def _mixed(self, rows, labels):
        """A random intercept by Laplace's approximation, which is exact for a normal outcome."""
        x = rows.matrix(labels)
        z = rows.groups
        offset = rows.offset
        density = self.density(rows)
        p = len(labels)
        effects = np.zeros(z.shape[1])

        def laplace(point):
            fixed = x @ point[:p] + offset
            precision = np.exp(-point[-1])
            for _ in range(50):
                link = fixed + z @ effects
                below, at, above = density(link + np.array([[-STEP], [0], [STEP]]) * 10, *point[p:-1])
                working_weights = (2 * at - below - above) / (10 * STEP) ** 2
                curvature = working_weights @ z + precision
                step = ((above - below) @ z / (20 * STEP) - precision * effects) / curvature
                effects[:] += step.clip(-1, 1)
                if abs(step).max() < 1e-9:
                    break
            value = at.sum() - precision * effects @ effects / 2 - np.log(curvature / precision).sum() / 2
            return value, link, working_weights

        point, information = maximise(lambda point: laplace(point)[0], [*np.zeros(p), *self.further, -0.5])
        covariance = np.linalg.inv(information[:p, :p]) if self.scaled else np.linalg.inv(information)[:p, :p]
        value, link, working_weights = laplace(point)
        both = np.hstack([x, z])
        products = both.T * working_weights @ both
        penalty = np.diag([0.0] * p + [np.exp(-point[-1])] * len(effects))
        hat_trace = np.trace(np.linalg.solve(products + penalty, products))
        return Fit(pd.Series(point[:p], labels), covariance, value, len(point), rows.trials.sum(), link, hat_trace)

    def pearson(self, rows, fit):
        """The full model's dispersion."""
        mean = self.mean(fit.link)
        return rows.trial_weights @ ((rows.y - mean) ** 2 / self.variance(mean)) / (len(mean) - len(fit.coef))

    def link(self, rows, coef):
        return rows.matrix(coef.index) @ coef.to_numpy() + rows.offset

    def predict(self, rows, coef):
        return self.mean(self.link(rows, coef))

    def path_deviance(self, rows, labels):
        """As a function of the coefficients."""
        x = rows.matrix(labels)
        y = rows.y
        weights = rows.trial_weights
        return lambda coef: weights @ self.deviance(y, self.mean(x @ coef))

    def held_out_loss(self, rows, held, coef):
        return self.path_deviance(rows.take(held), coef.index)(coef.to_numpy())


class Ordinal(Regression):
    """logit P(y <= k) = threshold k - x'b, for the levels 0, 1 and 2."""

    def labels(self, terms):
        return [*THRESHOLDS, *terms]

    def link(self, rows, coef):
        slopes = coef.drop(THRESHOLDS)
        return rows.matrix(slopes.index) @ slopes.to_numpy() + rows.offset

    def row_logliks(self, rows, terms):
        x = rows.matrix(terms)
        offset = rows.offset
        weights = rows.weights
        observed = np.eye(3)[rows.y.astype(int)]

        def by_row(point):
            chances = self._chances(point[:2], x @ point[2:] + offset)
            return weights * np.log(np.maximum((observed * chances).sum(axis=1), 1e-300))

        return by_row, [-0.7, 0.7, *np.zeros(len(terms))]

    def predict(self, rows, coef):
        return self._chances(coef[THRESHOLDS].to_numpy(), self.link(rows, coef))

    def _chances(self, thresholds, link):
        return np.diff(expit(thresholds - link[:, None]), prepend=0, append=1)


class Multinomial(Regression):
    """The levels 1 and 2, each against 0."""

    def labels(self, terms):
        return [f"{level}/{term}" for level in (1, 2) for term in (INTERCEPT, *terms)]

    def link(self, rows, coef):
        """(rows, levels)."""
        x = rows.matrix([term_of(label) for label in coef.index[: len(coef) // 2]])
        return x @ np.vstack([np.zeros(x.shape[1]), coef.to_numpy().reshape(2, -1)]).T

    def row_logliks(self, rows, terms):
        x = rows.matrix([INTERCEPT, *terms])
        weights = rows.weights
        observed = np.eye(3)[rows.y.astype(int), 1:]

        def by_row(point):
            links = x @ point.reshape(2, -1).T
            return weights * ((observed * links).sum(axis=1) - np.log1p(np.exp(links).sum(axis=1)))

        return by_row, np.zeros(2 * x.shape[1])

    def predict(self, rows, coef):
        return softmax(self.link(rows, coef), axis=1)


class Relative:
    """A model without a constant, which predicts ratios."""

    scaled = False
    quasi = False

    def labels(self, terms):
        return list(terms)

    def predict(self, rows, coef):
        return np.exp(rows.matrix(coef.index) @ coef.to_numpy() + rows.offset)


class Conditional(Relative):
    """A set's denominator is the coefficient of z^cases in the product of its members' 1 + z exp(eta)."""

    def fit(self, rows, terms, ties=None):
        x = rows.matrix(terms)
        offset = rows.offset
        events = rows.frame["y"].to_numpy()
        sets = [
            np.repeat(np.flatnonzero(one), rows.trials[one].astype(int))
            for one in indicators(rows.column("add_stratum")).T > 0
        ]
        cases = np.array([events[np.unique(members)].sum() for members in sets])
        sizes = np.array([len(members) for members in sets])
        members = np.array([np.pad(one, (0, sizes.max() - len(one)), constant_values=-1) for one in sets])

        def loglik(coef):
            link = x @ coef + offset
            products = np.eye(1, sizes.max() + 1).repeat(len(sets), axis=0)
            for odds in np.append(np.exp(link), 0.0)[members.T]:
                products[:, 1:] += odds[:, None] * products[:, :-1]
            return events @ link - np.log(products[np.arange(len(sets)), cases]).sum()

        coef, information = np.zeros(0), np.zeros((0, 0))
        if terms:
            coef, information = maximise(loglik, np.zeros(len(terms)))
        compared = cases[cases < sizes].sum()
        return Fit(pd.Series(coef, list(terms)), np.linalg.inv(information), loglik(coef), len(terms), compared)


def uncensored_before(rows):
    """By row, Kaplan and Meier's chance of not being censored before its time."""
    time = rows.frame["y"].to_numpy()
    steps = np.unique(time)[:, None]
    censored = ((time == steps) & (rows.frame["event"].to_numpy() == 0)) @ rows.weights
    return np.where(steps < time, 1 - (censored / ((time >= steps) @ rows.weights))[:, None], 1).prod(axis=0)


class RiskSets:
    """The partial likelihood in the linear predictor, with a row of `members` for the risk set of each event."""

    def __init__(self, rows, ties, cause=1):
        stop = rows.frame["y"].to_numpy()
        stratum = rows.column("add_stratum", 0)
        self.event = rows.frame["event"].to_numpy() == cause
        self.weights = rows.weights
        time = stop[self.event, None]
        at_risk = (stop >= time) & (stratum == stratum[self.event, None])
        if "start" in rows.frame:
            at_risk &= rows.frame["start"].to_numpy() < time
        self.tied = at_risk & (stop == time) & self.event
        count = self.tied.sum(axis=1)
        earlier = np.tril(self.tied[:, self.event], -1).sum(axis=1)
        share = {"Efron": earlier / count, "Breslow": 0 * count}[ties]
        self.members = at_risk - share[:, None] * self.tied
        if rows.call["model"] == "finegray":
            stays = (stop < time) & (rows.frame["event"].to_numpy() > 1) & (stratum == stratum[self.event, None])
            uncensored = uncensored_before(rows)
            self.members = at_risk + stays * uncensored[self.event, None] / uncensored
        self.event_weights = self.tied @ self.weights / count

    def loglik(self, link):
        totals = self.members @ (self.weights * np.exp(link))
        return (self.weights * link)[self.event].sum() - self.event_weights @ np.log(totals)

    def chances(self, link):
        """(events, rows): that the event falls on the row."""
        risk = self.members * (self.weights * np.exp(link))
        return risk / risk.sum(axis=1, keepdims=True)

    def derivatives(self, link, x):
        """Each row's weighted score, and the information."""
        chances = self.chances(link)
        means = chances @ x
        expected = self.event_weights @ chances
        tied_means = self.tied.T @ means / np.maximum(self.tied.sum(axis=0), 1)[:, None]
        observed = (self.weights * self.event)[:, None] * (x - tied_means)
        scores = observed - expected[:, None] * x + (chances.T * self.event_weights) @ means
        return scores, x.T * expected @ x - means.T * self.event_weights @ means


class Cox(Relative):
    def fit(self, rows, terms, ties=None):
        sets = RiskSets(rows, ties or rows.ties)
        if rows.call.get("frailty"):
            return self._frailty(rows, terms, sets)
        x = rows.matrix(terms)
        coef = np.zeros(len(terms))
        for _ in range(8):
            scores, information = sets.derivatives(x @ coef + rows.offset, x)
            coef = coef + np.linalg.solve(information, scores.sum(axis=0))
        bread = np.linalg.inv(information)
        offset = rows.offset
        fit = Fit(pd.Series(coef, list(terms)), bread, sets.loglik(x @ coef + offset), len(terms), sets.event.sum())
        if rows.robust:
            return replace(fit, covariance=rows.survey_sandwich(scores, bread), model_based=bread)
        if "firth" in rows.call:
            return with_firth(
                fit,
                loglik=lambda coef: sets.loglik(x @ coef + offset),
                information=lambda coef: sets.derivatives(x @ coef + offset, x)[1],
            )
        if "id" in rows.call:
            scores = rows.groups.T @ scores
        if "id" in rows.call or (rows.weights % 1).any() or rows.call["model"] == "finegray":
            return replace(fit, covariance=bread @ scores.T @ scores @ bread)
        return fit

    def _frailty(self, rows, terms, sets):
        """The gamma frailty's marginal likelihood, by Therneau, Grambsch and Pankratz (2003)."""
        x = np.hstack([rows.matrix(terms), rows.groups])
        offset = rows.offset
        p = len(terms)
        events = (sets.weights * sets.event) @ rows.groups
        coef = np.zeros(x.shape[1])

        def marginal(log_variance):
            shape = np.exp(-log_variance)
            for _ in range(50):
                scores, information = sets.derivatives(x @ coef + offset, x)
                gradient = scores.sum(axis=0)
                gradient[p:] += shape * (1 - np.exp(coef[p:]))
                information[p:, p:] += np.diag(shape * np.exp(coef[p:]))
                step = np.linalg.solve(information, gradient)
                coef[:] += step.clip(-1, 1)
                if abs(step).max() < 1e-7:
                    break
            penalised = sets.loglik(x @ coef + offset) + shape * (coef[p:] - np.exp(coef[p:])).sum()
            total = shape + events
            rest = total - xlogy(total, total) + xlogy(shape, shape) + gammaln(total) - gammaln(shape)
            return penalised + rest.sum(), information

        best = optimize.minimize_scalar(lambda value: -marginal(value)[0], bounds=LOG_VARIANCES, method="bounded")
        loglik, information = marginal(best.x)
        return Fit(
            pd.Series(coef[:p], list(terms)), np.linalg.inv(information)[:p, :p], loglik, p + 1, sets.event.sum()
        )

    def risk(self, rows, coef, new, time):
        """The risk of the rows `new` by this time, from the baseline hazard of `rows`, where no cause competes."""
        sets = RiskSets(rows, rows.ties)
        steps = sets.event_weights / (sets.members @ (sets.weights * self.predict(rows, coef)))
        steps *= rows.frame["y"].to_numpy()[sets.event] <= time
        own = new.column("add_stratum", 0)[:, None] == rows.column("add_stratum", 0)[sets.event]
        return -np.expm1(-(own @ steps) * self.predict(new, coef))

    def path_deviance(self, rows, labels):
        """Up to a constant."""
        sets = RiskSets(rows, "Breslow")
        x = rows.matrix(labels)
        return lambda coef: -2 * sets.loglik(x @ coef)

    def held_out_loss(self, rows, held, coef):
        """As in cv.glmnet, the weights have a mean of 1 in each deviance."""
        whole, training = (
            self.path_deviance(part, coef.index)(coef.to_numpy()) / part.weights.mean()
            for part in (rows, rows.take(~held))
        )
        return whole - training
