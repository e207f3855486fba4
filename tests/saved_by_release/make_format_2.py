"""Saves the samples of format 2, and records what they show. Once that format is released, never run it again."""

import json
import warnings
from pathlib import Path

import numpy as np

import mami
from tests.saved_by_release.views import views_of_format_2

FOLDER = Path(__file__).parents[1] / "saved"


def samples():
    births = mami.datasets.birthwt()
    births["lwt"] = births["lwt"].mask(np.arange(len(births)) % 9 == 5)
    births["visits"] = births["ftv"].clip(upper=2)
    births["share"] = 1.0 + births["smoke"]
    counts = "ftv ~ age + rcs(age, 3) + lwt + factor(race)"
    yield "result-2", counts, births, {"model": "negbin", "imputer": "smcfcs", "inference": "+boot", "B": 6}
    survey = {"model": "ordinal", "imputer": "mice", "sweights": "share", "survey_strata": "ui", "report_exp": True}
    yield "result-2-survey", "visits ~ ns(age, 2) + cut(lwt, c(0, 120, Inf))", births, survey


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, formula, data, options in samples():
        fit = mami.mami(formula, data=data, m=2, seed=1, **options)
        fit.save(FOLDER / f"{name}.mami")
        (FOLDER / f"{name}.json").write_text(json.dumps(views_of_format_2(fit), separators=(",", ":")) + "\n")
