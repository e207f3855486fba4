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
# # Coming from R
#
# **I imputed in R and published with R MAMI. Can I carry on here, and will the numbers match?**
#
# Save the object in R. The file beside this vignette was made by `births_mids.R`, which ends with:
#
# ```r
# imputed <- mice(births, m = 5, seed = 1)
# saveRDS(imputed, "births_mids.rds")
# ```
#
# An Amelia object is read the same way.

# %%
from pathlib import Path

import pandas as pd

import mami

folder = Path(globals().get("__file__", "notebook")).parent
imputed = mami.read(folder / "births_mids.rds")
print(imputed)

# %% [markdown]
# ## The same call
#
# ```r
# mami(imputed, model = "binomial", outcome = "low", var.remove = "ftv",
#      add.interaction = list(c("age", "smoke")), report.exp = TRUE)
# ```
#
# Dots become underscores, and `c()` becomes a list. Positions still count from 1.

# %%
call = {
    "model": "binomial",
    "outcome": "low",
    "var_remove": "ftv",
    "add_interaction": [("age", "smoke")],
    "report_exp": True,
}
fit = mami.mami(imputed, **call)
print(fit.summary().round(3))
print(fit.r_differences)

# %% [markdown]
# ## R's own numbers
#
# In a few places R MAMI is wrong, and `r_differences` lists those that touch this result. `r_compat=True` repeats them.

# %%
as_in_r = mami.mami(imputed, r_compat=True, print_warnings=False, **call)
assert as_in_r.coefficients_ma.equals(fit.coefficients_ma)
selection = pd.concat({"mami": fit.coefficients_s, "r_compat": as_in_r.coefficients_s}, axis=1)
print(selection.drop(columns="Std.Error", level=1).round(3))

# %% [markdown]
# ## The bootstrap
#
# The object holds the data with their missing values and mice's settings, so nothing more is needed.

# %%
boot = mami.mami(imputed, inference="+boot", B=200, seed=1, print_warnings=False, **call)
print(boot.summary().round(3))
print(boot.notes[-1])

# %% [markdown]
# ## Reading the output
#
# - The averaged table is the same in both modes, and so are the selected estimates.
# - Only the intervals after selection differ. R uses too few degrees of freedom, which widens them most where the
#   imputations disagree.
# - The first two notes are about R's imputations, which ignore the interaction and understate the uncertainty in
#   `race`. For new work, impute here with `smcfcs()`.
# - Use `r_compat=True` to check a published table, and the default for new work.
# - Bootstrap intervals match R's only up to Monte Carlo noise, as the random numbers differ.
