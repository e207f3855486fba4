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
# # Repeated measures, and many variables
#
# **What if the rows are not independent, or the variables are too many to try every model?**
#
# ## Repeated measures
#
# We simulate a trial of 60 patients with five visits each. Blood pressure falls over the visits and with treatment.
# Age, and two made-up scores, have no effect. Patients differ from each other with a variance of 64.

# %%
import numpy as np
import pandas as pd

import mami

rng = np.random.default_rng(1)
patients = pd.DataFrame({"patient": range(60), "treated": np.arange(60) % 2, "age": rng.normal(60, 8, 60)})
patients["score_a"], patients["score_b"] = rng.normal(size=(2, 60))
trial = patients.merge(pd.DataFrame({"visit": range(5)}), how="cross")
own_level = rng.normal(0, 8, 60)[trial["patient"]]
trial["pressure"] = 150 - 8 * trial["treated"] - trial["visit"] + own_level + rng.normal(0, 4, 300)

terms = "pressure ~ treated + visit + age + score_a + score_b"
independent = mami.mami(terms, data=trial)
grouped = mami.mami(terms + " + (1 | patient)", data=trial, inference="+boot", B=200, seed=1)
print(
    pd.concat({"rows independent": independent.summary(), "random intercept": grouped.summary()}).round(2).to_string()
)
print(f"variance between patients: {grouped.variance_component:.0f}")

# %% [markdown]
# The bootstrap resamples whole patients here, never single visits.
#
# ## Many variables
#
# Of 80 markers, the first four matter. That makes 10^24 models, and `mami()` declines to try them all.

# %%
markers = pd.DataFrame(rng.normal(size=(400, 80)), columns=[f"m{j}" for j in range(1, 81)])
markers["y"] = markers.iloc[:, :4] @ [0.6, -0.5, 0.4, 0.25] + rng.normal(size=400)
try:
    mami.mami("y ~ .", data=markers)
except mami.MamiError as error:
    print(error)

# %% [markdown]
# There are two good ways on. Screen down to 40 variables and search Occam's window exactly, or sample the models.

# %%
screened = mami.mami("y ~ .", data=markers, screen=40, criterion="BIC+", print_warnings=False)
sampled = mami.mami("y ~ .", data=markers, criterion="BIC", search="sample", seed=1)
both = pd.DataFrame({"screened": screened.variable_importance, "sampled": sampled.variable_importance})
print(both.sort_values("sampled", ascending=False).head(8).round(2))
print(f"the chains differ by at most {sampled.chain_disagreement:.2f}")

# %% [markdown]
# ## Reading the output
#
# - Treating 300 visits as 300 patients makes the interval for treatment about half as wide as it should be, and lends
#   importance to terms that have no effect. The random intercept mends both, and sharpens the effect of `visit`.
# - Both routes put the four real markers first. With 76 chances, some noise marker will always look plausible.
# - Screening looks at the outcome, and the intervals afterwards do not allow for that. Say so in the paper.
# - If the chains differ by more than 0.1, a note asks you to raise `iterations`.
