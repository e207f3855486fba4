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
# # Competing risks, from missing values to the cumulative incidence
#
# **How likely is a monoclonal gammopathy to progress within twenty years, when most patients die of something else?**
#
# The data are from Kyle et al. (2002), through R's survival package.

# %%
import pandas as pd

import mami

TWENTY_YEARS = 240
patients = mami.datasets.mgus()
print(mami.describe(patients, by="event"))

# %% [markdown]
# ## The hazard of each cause
#
# `cause=` names the event that the tables are about. Death gets a hazard of its own, averaged over the same candidate
# models, and the three incomplete laboratory values are imputed from both.

# %%
formula = "Surv(months, event) ~ age + sex + hgb + log(creat) + mspike"
call = {"cause": "progression", "censored": "censored", "imputer": "smcfcs", "m": 10, "report_exp": True, "seed": 1}
fit = mami.mami(formula, patients, **call)
print(fit.table(per={"age": 10}))
print(fit.tests(kind="proportional").table())

# %% [markdown]
# ## The cumulative incidence
#
# A patient's risk depends on both hazards. We compare it with what comes of treating death as censoring.

# %%
new = pd.DataFrame({"age": [55, 80], "sex": "F", "hgb": 13.5, "creat": 1.0, "mspike": 1.5})
new.index = ["aged 55", "aged 80"]
print(fit.predict(new, times=TWENTY_YEARS).table())

progressed = patients.assign(event=patients["event"] == "progression")
ignoring_death = mami.mami(formula, progressed, imputer="smcfcs", m=10, seed=1)
print(ignoring_death.predict(new, times=TWENTY_YEARS).table())

# %% [markdown]
# The effect of the serum spike on that risk is standardised over the cohort, and so are the curves by sex.

# %%
print(fit.effect("mspike", values=[0.5, 2], time=TWENTY_YEARS).table())
figure = fit.plot(kind="survival", by="sex")

# %% [markdown]
# ## Fine and Gray's model
#
# It models the incidence directly, so its ratios point the same way as the risks.

# %%
print(mami.mami(formula, patients, model="finegray", **call).table(per={"age": 10}))

# %% [markdown]
# ## Reading the output
#
# - Censoring the deaths gives the risk in a world where nobody dies. For the older patient that is over twice the real
#   one, and it makes the older of the two look worse off.
# - Age does little to the hazard of progression. Yet it lowers the incidence, since older patients die first: its
#   subdistribution hazard ratio is below 1.
# - Report the cause-specific ratios for what drives the disease, and the incidence for what patients can expect.
# - These confidence intervals allow for imputing and averaging by formula. For a paper, add `inference="+boot"`.
