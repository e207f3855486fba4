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
# # Why confidence intervals after selection mislead
#
# **If I let AIC choose the model, does its 95% interval still hold the truth 95 times in 100?**
#
# We simulate studies in which `x2` has a weak effect of 0.15, about one and a half standard errors. The covariates are
# correlated, as they usually are.

# %%
import numpy as np
import pandas as pd

import mami

TRUTH = 0.15


def study(seed):
    rng = np.random.default_rng(seed)
    x = 0.8 * rng.normal(size=(120, 4)) + 0.6 * rng.normal(size=(120, 1))
    y = 0.6 * x[:, 0] + TRUTH * x[:, 1] + rng.normal(size=120)
    return pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(y=y)


# %% [markdown]
# ## One study
#
# Across resamples the selected estimate is not bell-shaped. It is either exactly 0 or large enough to be kept.

# %%
fit = mami.mami("y ~ .", data=study(2), inference="+boot", B=500, seed=1)
print(f"x2 is dropped in {(fit.boot_results[0]['x2'] == 0).mean():.0%} of the resamples")
figure = fit.plot(which="selection")

# %% [markdown]
# ## Many studies
#
# We compare six intervals. The last comes from `mataci()`, which averages the tail areas of the models that hold the
# coefficient, so that no zeros enter.

# %%
rows = []
for seed in range(150):
    data = study(seed)
    fit = mami.mami("y ~ .", data=data, inference="+boot", B=100, seed=seed)
    tables = {
        "full model": fit.coefficients_full,
        "selection": fit.coefficients_s,
        "selection, bootstrap": fit.coefficients_boot_s,
        "averaging": fit.coefficients_ma,
        "averaging, bootstrap": fit.coefficients_ma_boot,
        "tail areas": mami.mataci("y ~ .", data, selection="all", family="gaussian").coefficients,
    }
    for name, table in tables.items():
        lower, upper = table.loc["x2", ["Lower CI", "Upper CI"]]
        rows.append({"interval": name, "covers": lower <= TRUTH <= upper, "width": upper - lower})
print(pd.DataFrame(rows).groupby("interval", sort=False).mean().round(2))

# %% [markdown]
# ## Tail areas on real data
#
# Does smoking raise the odds of a low birth weight, whichever other terms belong in the model?

# %%
births = mami.mataci("low ~ .", mami.datasets.birthwt(), seed=1)
print(np.exp(births.coefficients.loc["smoke"]).round(2))

# %% [markdown]
# ## Reading the output
#
# - The selected model's interval misses in over half of the studies: whenever `x2` is dropped, it is the point 0.
# - Averaging does not mend this. Its estimate is pulled towards 0, and its ordinary interval still falls far short.
# - The bootstrap and the tail areas come close to the full model. With 150 studies, differences of up to 0.04 are
#   noise.
# - An honest interval for a weak effect is about as wide as the full model's. Selection adds little precision.
# - Smoking raises the odds about two and a half times, and the interval excludes 1.
