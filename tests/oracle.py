"""Model averaging the slow way: every candidate through statsmodels or lifelines, and the formulas as published."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats


def simulated(family, n=150, p=5, seed=0, slopes=(0.8, -0.5, 0.3)):
    """Correlated normals x1, x2, ... and an outcome y; for Cox, y is a time with ties, beside `event`."""
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.7) * rng.normal(size=(n, p)) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    link = x[:, : len(slopes)] @ slopes[:p]
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)])
    if family == "cox":
        death, censoring = rng.exponential(np.exp(-link)), rng.exponential(2, n)
        return frame.assign(y=np.ceil(20 * np.minimum(death, censoring)), event=(death < censoring).astype(int))
    draw = {
        "gaussian": lambda: link + rng.normal(size=n),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-link))),
        "poisson": lambda: rng.poisson(np.exp(link / 2)),
    }
    return frame.assign(y=draw[family]())


def outcome_of(family):
    return {"model": family, "outcome": ["y", "event"] if family == "cox" else "y"}


def fit_one(frame, family, columns, weights=None, offset=None, strata=None):
    """Coefficients, covariance, log-likelihood and K of one model."""
    sm = pytest.importorskip("statsmodels.api")
    w, shift = (None if name is None else frame[name] for name in (weights, offset))
    if family == "cox" and not columns:
        return pd.Series(dtype=float), pd.DataFrame(dtype=float), cox_null_loglik(frame, weights, offset, strata), 0
    if family == "cox" and offset is None:
        lifelines = pytest.importorskip("lifelines")
        used = frame[[*columns, "y", "event", *filter(None, (weights, strata))]]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exact = {"precision": 1e-12, "r_precision": 1e-15, "step_size": 1.0}
            fit = lifelines.CoxPHFitter().fit(used, "y", "event", weights_col=weights, strata=strata, fit_options=exact)
        return fit.params_, fit.variance_matrix_, fit.log_likelihood_, len(columns)
    x = frame[list(columns)] if family == "cox" else frame.assign(**{"(Intercept)": 1.0})[["(Intercept)", *columns]]
    if family == "cox":
        fit = sm.PHReg(frame["y"], x, frame["event"], offset=shift, ties="efron").fit()
    elif family == "gaussian":
        fit = sm.WLS(frame["y"] - (0 if shift is None else shift), x, 1.0 if w is None else w).fit()
    else:
        link = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
        fit = sm.GLM(frame["y"], x, link, offset=shift, freq_weights=w).fit(tol=1e-13)
    covariance = pd.DataFrame(np.asarray(fit.cov_params()), x.columns, x.columns)
    return pd.Series(np.asarray(fit.params), x.columns), covariance, fit.llf, x.shape[1] + (family == "gaussian")


def cox_null_loglik(frame, weights=None, offset=None, strata=None):
    """Efron's partial likelihood without covariates, from its definition."""
    rows = pd.DataFrame(
        {
            "time": frame["y"],
            "event": frame["event"] == 1,
            "weight": frame.get(weights, 1.0),
            "eta": frame.get(offset, 0.0),
            "stratum": frame.get(strata, 0),
        }
    )
    rows["risk"] = rows["weight"] * np.exp(rows["eta"])
    loglik = 0.0
    for (stratum, time), tied in rows[rows["event"]].groupby(["stratum", "time"]):
        at_risk = rows.loc[(rows["stratum"] == stratum) & (rows["time"] >= time), "risk"].sum()
        totals = at_risk - np.arange(len(tied)) / len(tied) * tied["risk"].sum()
        loglik += tied["weight"] @ tied["eta"] - tied["weight"].mean() * np.log(totals).sum()
    return loglik


def subsets(terms, least=0):
    return [set_ for size in range(least, len(terms) + 1) for set_ in itertools.combinations(terms, size)]


class Average:
    """All candidates of one data set, fitted one by one."""

    def __init__(self, frame, family, terms, criterion="AIC", admit=lambda terms: True, **roles):
        self.candidates = [set_ for set_ in subsets(terms) if admit(set(set_))]
        fits = [fit_one(frame, family, set_, **roles) for set_ in self.candidates]
        names = ["(Intercept)"] * (family != "cox") + list(terms)
        self.b = pd.DataFrame([fit[0].reindex(names, fill_value=0.0) for fit in fits]).reset_index(drop=True)
        self.V = np.array([fit[1].reindex(index=names, columns=names, fill_value=0.0) for fit in fits])
        self.loglik, self.K = np.array([fit[2:] for fit in fits]).T
        n = frame["event"].sum() if family == "cox" else len(frame)
        charge = 2 * n / (n - self.K - 1) if criterion == "AICc" else {"AIC": 2, "BIC": np.log(n)}[criterion]
        self.criterion = charge * self.K - 2 * self.loglik
        self.w = np.exp((self.criterion.min() - self.criterion) / 2)
        self.w /= self.w.sum()
        self.estimate, self.best = self.w @ self.b, self.w.argmax()
        self.variances = np.diagonal(self.V, axis1=1, axis2=2) + (self.b - self.estimate) ** 2
        self.error = np.sqrt(self.w @ self.variances)
        self.importance = pd.Series({term: self.w @ [term in set_ for set_ in self.candidates] for term in terms})


def rubin(estimates, errors, level=0.95):
    """Columns of estimate, error and limits."""
    m, within, between = len(estimates), np.mean(np.square(errors), axis=0), np.var(estimates, axis=0, ddof=1)
    error, df = np.sqrt(within + (1 + 1 / m) * between), (m - 1) * (1 + m * within / ((m + 1) * between)) ** 2
    estimate, half = np.mean(estimates, axis=0), stats.t.ppf((1 + level) / 2, df) * error
    return np.column_stack([estimate, error, estimate - half, estimate + half])


def assert_same_numbers(first, second, rtol=1e-6, atol=1e-9):
    for name in ("coefficients_ma", "coefficients_s", "coefficients_full"):
        one, other = getattr(first, name), getattr(second, name)
        assert (one is None) == (other is None), name
        if one is not None:
            np.testing.assert_allclose(one, other, rtol, atol, err_msg=name)
