# ---
# jupyter:
#   jupytext:
#     formats: py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Prediction
#
# **How well can we predict log PSA in a new patient, and does averaging beat least squares?**
#
# Mallows averaging (MMA), jackknife averaging (JMA) and LASSO averaging (LAE) choose their weights to predict well,
# not to find a true model.

# %%
from importlib.util import find_spec

import numpy as np
import pandas as pd

import mami

prostate = mami.datasets.prostate().sample(frac=1, random_state=1)  # the rows come sorted by the outcome
X, y = prostate.drop(columns="lpsa"), prostate["lpsa"]

# %% [markdown]
# `mma()` weights nested models, so the order of the terms matters: put the likeliest first.

# %%
mallows = mami.mma(prostate, "lpsa ~ lcavol + svi + lweight + age + lbph + lcp + gleason + pgg45")
print(mallows.averaging_weights.round(2))
print(mami.lae(prostate, ycol="lpsa").variable_importance.round(2))

# %% [markdown]
# ## A fair comparison
#
# Each method is judged on rows that it has not seen. The stack, or super learner, learns how to mix the others.
# This part needs scikit-learn.

# %%
if find_spec("sklearn") is None:
    print("Install scikit-learn to run this comparison.")
else:
    from sklearn.ensemble import StackingRegressor
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import RepeatedKFold, cross_val_score
    from sklearn.tree import DecisionTreeRegressor

    learners = {
        "least squares": LinearRegression(),
        "MMA": mami.MMARegressor(),
        "JMA": mami.JMARegressor(),
        "LAE": mami.LAERegressor(),
        "tree": DecisionTreeRegressor(max_depth=3, random_state=1),
    }
    learners["stack"] = StackingRegressor(list(learners.items()), LinearRegression(positive=True, fit_intercept=False))
    folds = RepeatedKFold(n_splits=5, n_repeats=10, random_state=1)
    errors = {
        name: -cross_val_score(learner, X, y, cv=folds, scoring="neg_mean_squared_error").mean()
        for name, learner in learners.items()
    }
    print(pd.Series(errors, name="mean squared error").round(3))

# %% [markdown]
# ## Covariates with missing values
#
# `mopt()` needs no imputation, and it predicts for new rows that are incomplete too. It assumes that values are
# missing completely at random, as they are here, because we delete them so.

# %%
incomplete = prostate.copy()
rng = np.random.default_rng(1)
for name in ("lweight", "lbph", "lcp"):
    incomplete.loc[rng.random(len(incomplete)) < 0.3, name] = np.nan
patterns = mami.mopt("lpsa ~ .", incomplete.iloc[:70])
print(patterns.weights.round(2))
errors = patterns.predict(incomplete.iloc[70:]) - y.iloc[70:]
print(f"mean squared error on 27 new rows: {(errors**2).mean():.2f}")

# %% [markdown]
# ## A confidence interval for a prediction

# %%
print(mami.mami("lpsa ~ .", data=prostate).predict(prostate.head(3)).round(2))

# %% [markdown]
# ## Reading the output
#
# - MMA spreads its weight over a few of the nested models and gives the rest exactly 0.
# - With 97 rows and eight covariates, least squares overfits little, and the linear methods are within a few percent
#   of each other. Averaging gains more as the covariates grow in number. The tree is far worse, and the stack mostly
#   learns to ignore it.
# - `mopt()` leans on the small models that can use every row, since few rows are complete.
# - The interval from `predict()` is for the mean of such patients. One patient's value varies much more.
