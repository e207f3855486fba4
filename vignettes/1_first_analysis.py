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
# # Survival in lung cancer
#
# **Which facts about a patient with advanced lung cancer predict survival?** We have seven candidates and no reason to
# prefer one set of them. Some values are missing, too.

# %%
import mami

lung = mami.datasets.lung()
print(mami.missingness(lung))

# %% [markdown]
# Dropping the incomplete rows would cost a quarter of the patients. Multiple imputation fills in each missing value
# several times, with plausible values. `smcfcs()` draws them from the model that we are about to fit. The dot in the
# formula stands for all other columns, and `"lognorm"` keeps the imputed calories positive.

# %%
formula = "Surv(time, status) ~ . - inst"
imputed = mami.smcfcs(lung, formula, m=10, method={"meal.cal": "lognorm"}, seed=1)
figure = imputed.plot(["meal.cal", "wt.loss"])

# %% [markdown]
# Seven terms make 128 Cox models. `mami()` weights them by AIC in each imputation, averages their coefficients, and
# pools the ten averages. The bootstrap then repeats all of this, imputation included, on 200 resamples.

# %%
fit = mami.mami(formula, imputed, inference="+boot", B=200, report_exp=True, seed=1)
steps = {"age": 10, "ph.karno": 10, "pat.karno": 10, "meal.cal": 500, "wt.loss": 10}
print(fit.table(selected=False, per=steps))
figure = fit.plot(kind="forest", per=steps)

# %% [markdown]
# Why not just report the best model? See how little weight it has in the first imputation.

# %%
print(fit.models(top=3).head(3).round(2).to_string())

# %% [markdown]
# ## Reading the output
#
# - Each estimate is a hazard ratio, for one unit or the stated step. Women (`sex` = 2) die at under 0.6 times the rate
#   of men, and each step on the ECOG scale raises the hazard by over a half.
# - *Importance* is the weight of the models that hold a term. It is near 1 for `sex` and `ph.ecog`. Under AIC even
#   pure noise gets at least 0.27, so the value for `meal.cal` is no evidence of an effect.
# - Averaging pulls doubtful effects towards a ratio of 1, since the models without them count as "no effect".
# - Report the bootstrap's confidence intervals, as the table does. The ordinary ones miss weak effects too often, after
#   averaging as after selection: the fourth vignette shows it.
