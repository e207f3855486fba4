"""Simulated data for the LASSO's tests, and its optimality conditions in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.design.options import Roles
from mami.inputs.table import to_table
from tests.reference import load

FAMILIES = ("gaussian", "binomial", "poisson", "cox")


def formula_for(family):
    return "Surv(y, event) ~ ." if family == "cox" else "y ~ ."


def simulate(family, n=80, p=5, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    link = 0.8 * x[:, 0] - 0.6 * x[:, 1] + 0.3 * x[:, 2]
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)])
    if family == "cox":
        return frame.assign(y=rng.exponential(np.exp(-link)), event=(rng.random(n) < 0.7) * 1)
    draws = {
        "gaussian": rng.normal(link),
        "binomial": rng.binomial(1, expit(link)),
        "poisson": rng.poisson(np.exp(link)),
    }
    return frame.assign(y=draws[family])


def design_of(frame, family, formula=None, weights=None):
    table = to_table(frame)
    model = model_from_formula(formula or formula_for(family), table, family, Roles(weights=weights))
    return learn_coding(model, [table]).design(table)


def residuals(design, link):
    """The derivative of the log-likelihood in each row's linear predictor."""
    if design.layout.family.name != "cox":
        return design.y - {"gaussian": lambda value: value, "binomial": expit, "poisson": np.exp}[
            design.layout.family.name
        ](link)
    at_risk = design.y >= design.y[design.event == 1, None]
    return design.event - softmax(np.where(at_risk, link, -np.inf), axis=1).sum(axis=0)


def violation(design, penalty, coef, alpha=1.0):
    """How far the standardised gradient is from a subgradient of the penalty; 0 at the solution, and only there."""
    x, slopes = design.x[int(design.intercept) :], coef[int(design.intercept) :]
    scale = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)
    assert not slopes[np.isinf(scale)].any()
    residual = residuals(design, coef @ design.x)
    gradient = (x - x.mean(axis=1, keepdims=True)) @ residual / design.n / scale
    gradient -= (
        penalty
        * (1 - alpha)
        * slopes
        * x.std(axis=1)
        / (design.y.std() if design.layout.family.name == "gaussian" else 1)
    )
    excess = np.where(
        slopes == 0, np.abs(gradient) - penalty * alpha, np.abs(gradient - penalty * alpha * np.sign(slopes))
    )
    return max(excess.max(), abs(residual.mean()))


def glmnet_frame(case):
    """The data of a case in reference_data/glmnet.json, as glmnet.R prepares them."""
    frame = load(case["data"])
    if case["family"] == "cox":
        frame = frame[0].assign(months=np.ceil(frame[0].time / 30))
    return frame.assign(w=0.5 + np.arange(1, len(frame) + 1) % 7 / 3)
