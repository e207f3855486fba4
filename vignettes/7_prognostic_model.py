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
# # A prognostic model
#
# **What is a patient's risk of dying within five years of starting HIV treatment, and can we trust that figure?**
#
# We develop the model in two hospitals of the simulated cohort, and keep the third to test it.

# %%
import pandas as pd

import mami

FIVE_YEARS = 5 * 365
columns = ["futime", "dead", "age", "sex", "cd4", "wt", "haem", "stage", "tb", "cm"]
cohort = mami.datasets.hiv_cohort()
is_held_back = cohort["hospital"] == 5
development = cohort.loc[~is_held_back, columns]
held_back = cohort.loc[is_held_back, columns]
print(mami.missingness(development).columns.round(2))
print(f"{(development['futime'] >= FIVE_YEARS).sum()} of {len(development):,} patients are followed for five years")

# %% [markdown]
# ## Impute and average
#
# Beside `age`, the spline `rcs(age, 3)` is only the bend. So the candidates hold no age, a straight line or a curve,
# and the spline's importance is the evidence for a curve. Three imputations keep this quick; use more for a paper.

# %%
formula = "Surv(futime, dead) ~ age + rcs(age, 3) + sex + cd4 + wt + haem + stage + tb + cm"
fit = mami.mami(formula, development, imputer="smcfcs", m=3, report_exp=True, seed=1)
print(fit.variable_importance.round(2))
figure = fit.plot(kind="effect", term="age")

# %% [markdown]
# ## Risks for two patients

# %%
patients = pd.DataFrame(
    {"age": [30, 50], "cd4": [250, 50], "wt": [70, 50], "haem": [13, 9], "stage": [2, 4], "tb": [0, 1]},
    index=["well", "ill"],
).assign(sex=0, cm=0)
print(fit.predict(patients, times=[365, FIVE_YEARS]).drop(columns="Std.Error").round(3))
figure = fit.plot(kind="survival", newdata=patients)

# %% [markdown]
# ## Internal validation
#
# A model flatters the data that it was made from. Each resample is imputed and averaged anew, to measure by how much.

# %%
print(fit.validate(B=100, time=FIVE_YEARS).round(3))

# %% [markdown]
# ## The third hospital
#
# Its missing values are imputed from its own patients.

# %%
external = mami.smcfcs(held_back, formula, m=3, seed=2)
print(fit.validate(external, time=FIVE_YEARS).round(3))
figure = fit.plot(kind="calibration", newdata=external, time=FIVE_YEARS)

# %% [markdown]
# ## Reading the output
#
# - The spline's importance of about a half is weak evidence of a bend, and the cohort was simulated without one.
# - Report the `Corrected` column. `C` is the chance that of two patients the one who dies first had the higher risk.
# - A `Slope` under 1 means that the risks are too extreme, and `O/E` is the observed risk over the mean predicted one.
# - With hundreds of deaths for ten coefficients there is little optimism. With few events, expect much more.
# - Few patients are followed for five years, so the curves' flat ends, `O/E` and `Brier` rest on little.
# - All three hospitals were simulated from one model. A real new setting usually differs more than this one does.
# - The risks' confidence intervals are the ordinary ones, which allow only in part for the choice of model.
