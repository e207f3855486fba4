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
# # A risk difference, and values missing not at random
#
# **How much does anaemia at the start of HIV treatment add to the risk of dying within two years?**
#
# We compare a haemoglobin of 9 g/dl with one of 13 in the simulated cohort. It is missing for a fifth of the patients.

# %%
import pandas as pd

import mami

TWO_YEARS = 2 * 365
cohort = mami.datasets.hiv_cohort()
formula = "Surv(futime, dead) ~ haem + age + sex + cd4 + wt + stage + tb + hospital + period"
imputed = mami.smcfcs(cohort, formula, m=20, seed=1)

# %% [markdown]
# ## The effect
#
# Confounders are chosen from what we know, not by their fit, so `method="full"` keeps them all and the ordinary
# confidence intervals hold. Had we let the data choose some terms, we would name the exposure and its confounders in
# `fixed=`, and give `effect()` a bootstrap with `B=200`.
#
# `effect()` gives every patient each value in turn, and averages their predicted risks.

# %%
fit = mami.mami(formula, imputed, method="full", report_exp=True)
print(fit.effect("haem", values=[13, 9], time=TWO_YEARS).table(digits=3))

# %% [markdown]
# ## What imputing changed

# %%
print(fit.missing_table("estimates"))

# %% [markdown]
# ## If the values are not missing at random
#
# The imputation assumes that patients without a measurement resemble those with one, given all else in the model. The
# data cannot confirm that. Perhaps only those who looked pale were tested, or the sickest were missed. `shift()` moves
# the imputed values alone, to show how wrong the assumption would have to be to change our conclusion.

# %%
differences = {}
for shift in (-2, -1, 0, 1, 2):
    shifted = mami.mami(formula, imputed.shift(haem=shift), method="full")
    differences[shift] = shifted.effect("haem", values=[13, 9], time=TWO_YEARS).loc["difference"]
print(pd.DataFrame(differences).T.rename_axis("shift, g/dl").round(3))

# %% [markdown]
# ## Reading the output
#
# - The difference is in absolute risk: 0.01 is one more death in a hundred patients. It is causal only if the model
#   holds every confounder.
# - The complete cases are two fifths of the cohort. They give much the same hazard ratio for `haem`, less precisely.
# - Choose the shifts from clinical knowledge before you look. 2 g/dl is about one standard deviation.
# - The size of the effect depends on the shift, but every confidence interval stays above 0. Report both facts.
