"""Results of every shape, for the tests of plots, tables, pages and citations. Linear models compile fastest."""

from functools import cache

import numpy as np
import pandas as pd

import mami

HOSTILE = ["<b>&_%", "=1+1", "a|b", "$x$", r"\input{x}", "[x]*y*", "@a--b", "β≥2"]


def clinic(rows=120):
    rng = np.random.default_rng(7)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["dose", "noise", "weak"])
    data["cd4"] = rng.normal(500, 200, rows)
    data["stage"] = pd.Categorical(rng.choice(["mild", "bad", "worst"], rows), ["mild", "bad", "worst"])
    data["y"] = data.dose + 0.12 * data.weak - 0.002 * data.cd4 + data.stage.cat.codes + rng.normal(0, 0.7, rows)
    return data


def with_gaps():
    data = clinic()
    data.loc[::6, "weak"] = np.nan
    return data


@cache
def fit(formula="y ~ .", **options):
    return mami.mami(formula, data=clinic(), seed=1, **options)


@cache
def bootstrapped():
    return mami.mami("y ~ .", data=with_gaps(), imputer="amelia", m=3, inference="+boot", B=40, seed=1)


@cache
def hostile():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(60, len(HOSTILE) + 1)), columns=["y", *HOSTILE])
    data["kind"] = rng.choice(["+cmd", "-2+3", "two\nlines\x07"], 60)
    return mami.mami(data, inference="+boot", B=5, seed=1)


@cache
def wide():
    """More columns than rows, so there is no full model."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(30, 65))).add_prefix("x")
    return mami.mami("y ~ .", data=data.assign(y=4 * data.x1 + rng.normal(size=30)), method="LASSO", nlambda=10, seed=1)
