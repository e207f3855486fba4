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
# # A longitudinal trial with dropout, its subgroups and a tipping point
#
# **Does computerised therapy lower depression scores, in whom, and could the dropouts overturn the answer?**
#
# "Beat the Blues" (Proudfoot et al. 2003, through R's HSAUR3) compared the therapy with treatment as usual. Half of the
# patients had left by the last of four visits.

# %%
import pandas as pd

import mami

visits = mami.datasets.beat_the_blues()
print(mami.describe(visits.query("month == 2").drop(columns=["patient", "month", "bdi"]), by="treatment"))
print(visits.pivot_table("bdi", "treatment", "month", aggfunc="count", observed=True))

# %% [markdown]
# ## The planned analysis
#
# A trial's model is fixed in its protocol, so `method="full"` selects nothing. Each patient has an own intercept.
# `(month | patient)` would add a slope, but here the patients' slopes hardly differ. The imputation model holds every
# term that any analysis below uses, the subgroups' interactions included.

# %%
main = "bdi ~ bdi.pre + drug + length + treatment * month + (1 | patient)"
with_subgroups = f"{main} + treatment:drug + treatment:length"
imputed = mami.smcfcs(with_subgroups, visits, m=40, seed=1)
fit = mami.mami(main, imputed, method="full")
print(fit.table())

# %% [markdown]
# `contrast()` turns the coefficients into the difference between the arms: over all visits, and at each.

# %%
print(fit.contrast("treatment").table())
print(fit.contrast("treatment", by="month").table())

# %% [markdown]
# ## Subgroups

# %%
subgroups = mami.mami(with_subgroups, imputed, method="full")
print(subgroups.contrast("treatment", by=["drug", "length"]).table())
figure = subgroups.plot(kind="subgroups", term="treatment", by=["drug", "length"])

# %% [markdown]
# ## The tipping point
#
# So far, those who left are assumed to fare like similar patients who stayed. `shift()` moves the imputed scores of the
# therapy arm alone, up for worse and down for better, to show how wrong that must be to change the conclusion.

# %%
differences = {}
for shift in (-8, -6, -4, -2, 0, 2, 4):
    shifted = imputed.shift(bdi=shift, where="treatment == 'BtheB'")
    differences[shift] = mami.mami(main, shifted, method="full").contrast("treatment").iloc[0]
print(pd.DataFrame(differences).T.rename_axis("shift, points").round(2))

# %% [markdown]
# ## Reading the output
#
# - The therapy arm scores one to two points lower over all visits, and the confidence interval includes 0. What there
#   is of a difference fades with time.
# - Judge subgroups by the p for interaction, not by one subgroup's own interval. With two looks and a p near 0.05, the
#   benefit in long episodes is a hypothesis for another trial.
# - The tipping point lies near -5: a benefit shows only if those who left the therapy were that much better off than
#   similar patients who stayed. That is half a standard deviation of the score. Choose the plausible range beforehand.
# - Without a shift, a mixed model of the observed visits gives much the same answer. Imputing is what lets us shift.
