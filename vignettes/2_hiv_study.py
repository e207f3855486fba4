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
# # An HIV study, from gaps to the paper's table
#
# **What predicts death after the start of antiretroviral treatment?** The cohort is simulated, so for once we can
# compare each method with the truth.

# %%
import numpy as np
import pandas as pd

import mami

cohort = mami.datasets.hiv_cohort()
truth = {"age": 0.025, "cd4": -0.003, "wt": -0.025, "haem": -0.12, "sex": -0.15, "tb": 0.35}
truth |= {"factor(stage)3": 0.35, "factor(stage)4": 0.90}
print(f"{cohort.dead.sum()} deaths; {cohort.notna().all(axis=1).mean():.0%} of the rows are complete")

# %% [markdown]
# ## Impute
#
# Amelia assumes that the columns are jointly normal, so we say which are skewed, nominal or ordinal. The outcome
# belongs in the imputation model: leaving it out would pull every effect towards none.

# %%
imputed = mami.amelia(
    cohort,
    m=5,
    idvars="patient",
    logs=["futime", "cd4"],
    noms=["hospital", "sex", "dead", "tb", "cm"],
    ords=["period", "stage"],
    seed=1,
)
print(imputed)

# %% [markdown]
# ## Three ways to choose
#
# The full model also has a square and an interaction, neither of which is real.

# %%
formula = "Surv(futime, dead) ~ . - patient - cd4slope6 + I(cd4^2) + haem:sex"
common = {"data": imputed, "report_exp": True, "seed": 1, "print_warnings": False}
stepwise = mami.mami(formula, method="MS.criterion", **common)
lasso = mami.mami(formula, method="LASSO", **common)
window = mami.mami(formula, criterion="BIC+", **common)

ratios = pd.DataFrame({
    "stepwise": stepwise.coefficients_s["Estimate"],
    "LASSO": lasso.coefficients_s["Estimate"],
    "BIC+": window.coefficients_ma["Estimate"],
})  # fmt: skip
ratios.insert(0, "truth", np.exp(pd.Series(truth).reindex(ratios.index, fill_value=0)))
print(ratios.round(3))
print(window.variable_importance.round(2))

# %% [markdown]
# ## Limits that allow for the choice
#
# Each of 200 resamples is imputed five times, and 1,919 models are compared in every one of those data sets.

# %%
fit = mami.mami(formula, subset="dc(cd4, I(cd4^2))", inference="+boot", B=200, ncores=2, **common)
limits = fit.coefficients_boot_s
print("The limits hold the truth for", ratios["truth"].between(limits["Lower CI"], limits["Upper CI"]).sum(), "of 15")
figure = fit.plot(which="selection")

# %% [markdown]
# ## The table

# %%
labels = {"age": "Age (years)", "cd4": "CD4 count", "wt": "Weight (kg)", "haem": "Haemoglobin", "stage": "WHO stage"}
table = fit.table(unadjusted=True, labels=labels)
print(table)  # table.save("table.docx") writes it for a journal

# %% [markdown]
# ## Reading the output
#
# - All three methods find the strong effects: age, weight, haemoglobin and stage 4.
# - They part on the weak ones. Stepwise AIC keeps the period, which has no effect. The LASSO shrinks the real effects
#   and keeps traces of the rest. BIC+ rules out period and hospital, but doubts the real effect of tuberculosis.
# - Nearly equivalent terms share their importance. Under BIC+ the square stands in for `cd4` and the interaction for
#   `sex`, so each looks doubtful although one of each pair is needed. `subset="dc(...)"` prevents that under AIC.
# - A bootstrap limit of exactly 1 means that many resamples dropped the term. The plot draws that share as a spike.
# - One cohort cannot show how often limits cover. The manual's page "Which interval to use" does that by simulation.
