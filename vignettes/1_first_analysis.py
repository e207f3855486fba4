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
# # A first analysis
#
# **Which facts about a patient with advanced lung cancer predict survival?** We have seven candidates and no reason to
# prefer one set of them. Some values are missing, too.

# %%
import mami

lung = mami.datasets.lung()
print(lung.isna().sum())

# %% [markdown]
# Dropping the incomplete rows would cost a quarter of the patients. Multiple imputation fills each gap several times
# with plausible values. Five such data sets come with the package; `mami.mice(lung)` would make new ones.

# %%
imputed = mami.datasets.lung_imputed()
figure = imputed.plot(["meal.cal", "wt.loss"])

# %% [markdown]
# Seven terms make 127 Cox models. `mami()` weights them by AIC in each imputation, averages their coefficients, and
# pools the five averages. The dot stands for all other columns.

# %%
fit = mami.mami("Surv(time, status) ~ . - inst", data=imputed, report_exp=True)
print(fit)

# %% [markdown]
# Why not just report the best model? See how little weight it has.

# %%
print(fit.models(top=3).round(2).to_string())
figure = fit.plot(kind="models")

# %% [markdown]
# ## Reading the output
#
# - Each estimate is a hazard ratio for one unit. Women (`sex` = 2) die at under 0.6 times the rate of men, and each
#   step on the ECOG scale raises the hazard by over a half.
# - *Variable importance* is the weight of the models that hold a term. It is near 1 for `sex` and `ph.ecog`. Under AIC
#   even pure noise gets at least 0.27, so the value for `meal.cal` is no evidence of an effect.
# - Averaging pulls doubtful effects towards a ratio of 1, since the models without them count as "no effect".
# - No single model has even a fifth of the weight, and the limits of the averaged table allow for that. Those of the
#   selection table do not: the fourth vignette shows what follows.
