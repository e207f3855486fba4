"""Saves small results, and records what they show. Run once, with mami 0.1.0 installed; never again."""

import json
import sys
import warnings
from pathlib import Path

import mami

FOLDER = Path(__file__).parent
sys.path.append(str(FOLDER))
from views import views  # noqa: E402


def samples():
    births = mami.datasets.birthwt().iloc[::2].assign(smokes=lambda rows: rows["smoke"] == 1)
    lung = mami.datasets.lung().iloc[::2]
    boot = {"inference": "+boot", "B": 12, "imputer": "mice", "m": 2}
    yield "bootstrap", "wt.loss ~ age + meal.cal + factor(sex)", lung, boot
    yield "cox", "Surv(time, status) ~ age + sex + ph.karno + wt.loss + meal.cal", lung, boot | {"report_exp": True}
    yield "cox-buckland", "Surv(time, status) ~ age + sex", lung, {"revised_var": False}
    yield "cox-strata", "Surv(time, status) ~ age * factor(sex) + strata(sex)", lung, {}
    yield "products", "lwt ~ factor(race):age + factor(ht):age + smokes:ptl", births, {}
    yield "no-intercept", "lwt ~ factor(race) + factor(ui) + factor(race):factor(smoke) + smokes - 1", births, {}
    yield "polynomial", "lwt ~ poly(age, 2) + factor(race):factor(smoke)", births, {"method": "MS.criterion"}
    yield "lasso", "low ~ age + lwt + factor(race)", births, {"model": "binomial", "method": "LASSO", "nlambda": 10}


if __name__ == "__main__":
    assert mami.__version__ == "0.1.0"
    warnings.simplefilter("ignore")
    for name, formula, data, options in samples():
        mami.mami(formula, data=data, seed=1, **options).save(FOLDER / f"{name}.mami")
        shown = views(mami.load(FOLDER / f"{name}.mami"))
        (FOLDER / f"{name}.json").write_text(json.dumps(shown, separators=(",", ":")) + "\n")
