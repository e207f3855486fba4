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
# # An HIV study, from missing values to the paper's table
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
# The full model also has a square and an interaction, neither of which is real. `smcfcs()` imputes from that model,
# so that the imputed values contradict none of its candidates. The change in the CD4 count is measured after the start,
# and so is no predictor, but it can help to impute. Three imputations keep this example quick; use more for a paper.

# %%
formula = "Surv(futime, dead) ~ . - patient - cd4slope6 + I(cd4^2) + haem:sex"
imputed = mami.smcfcs(cohort, formula, m=3, auxiliary="cd4slope6", seed=1)
print(imputed)

# %% [markdown]
# ## Three ways to choose

# %%
common = {"data": imputed, "report_exp": True, "seed": 1, "print_warnings": False}
stepwise = mami.mami(formula, method="MS.criterion", **common)
lasso = mami.mami(formula, method="LASSO", **common)
window = mami.mami(formula, criterion="BIC+", **common)

tables = {"stepwise": stepwise.coefficients_s, "LASSO": lasso.coefficients_s, "BIC+": window.coefficients_ma}
ratios = pd.DataFrame({name: table["Estimate"] for name, table in tables.items()})
ratios.insert(0, "truth", np.exp(pd.Series(truth).reindex(ratios.index, fill_value=0)))
print(ratios.round(3))
print(window.variable_importance.round(2))

# %% [markdown]
# ## Confidence intervals that allow for the choice
#
# Each of 200 resamples is imputed anew, and over a thousand models are compared in each of its imputations.

# %%
fit = mami.mami(formula, subset="dc(cd4, I(cd4^2))", inference="+boot", B=200, ncores=2, **common)
intervals = fit.coefficients_boot_s
covered = ratios["truth"].between(intervals["Lower CI"], intervals["Upper CI"])
print(f"{covered.sum()} of {len(covered)} confidence intervals hold the truth")
figure = fit.plot(which="selection")

# %% [markdown]
# ## The table

# %%
labels = {"age": "Age (years)", "cd4": "CD4 count", "wt": "Weight (kg)", "haem": "Haemoglobin", "stage": "WHO stage"}
table = fit.table(full=False, labels=labels, per={"age": 10, "wt": 10})
print(table)  # table.save("table.docx") writes it for a journal

# %% [markdown]
# ## Reading the output
#
# - All three methods find the strong effects: age, weight, haemoglobin and stage 4.
# - They part on the weak ones. Stepwise AIC keeps the period, which has no effect. The LASSO shrinks the real effects
#   and keeps traces of the rest. BIC+ rules out period and hospital, but doubts the real effect of tuberculosis.
# - Nearly equivalent terms share their importance. Under BIC+ the square stands in for `cd4` and the interaction for
#   `sex`, so each looks doubtful although one of each pair is needed. `subset="dc(...)"` prevents that under AIC.
# - An interval that ends at exactly 1 means that many resamples dropped the term. The plot draws them as a spike.
# - One cohort cannot show how often intervals cover. The manual's Evidence section does that by simulation.
