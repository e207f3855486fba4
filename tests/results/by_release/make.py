"""Saves a result of every family with the installed version, and records what each shows.

Run it once, when a format is released: `python -m tests.results.by_release.make`. Never write a sample again.
"""

import json
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

import mami
from tests.answers.cohort import CALLS, cohort, imputations

FOLDER = Path(__file__).parent
ROWS = 90
FURTHER = {
    "trials": {"formula": "cbind(count, 12) ~ x + a", "model": "quasibinomial"},
    "frailty": {"formula": "Surv(time, seen) ~ x + a + frailty(g)"},
    "start-stop": {"formula": "Surv(time / 4, time, seen) ~ x + a", "id": "g", "robust": True},
    "weightless": {"formula": "event ~ x + a", "model": "binomial", "sweights": "grade"},
    "firth": {"formula": "event ~ x + a", "model": "binomial", "firth": True},
}
SINCE_FORMAT_3 = {
    "matched": {"formula": "event ~ x + a + strata(g)", "model": "binomial"},
    "slopes": {"formula": "y ~ x + a + (1 + x | g)"},
    "where": {"formula": "y ~ x + a + f", "where": "years < 2.5", "delta": 4},
    "forward": {"formula": "y ~ x + a + f", "method": "MS.pooled", "direction": "forward"},
}


def views(fit):
    """What every version must show of it again; without what the version that saved it refused."""
    new = pd.DataFrame({"x": [-1.0, 0.5], "a": [0, 1], "f": ["u", "w"], "s": [0, 1], "years": [1.0, 2.0]})
    time = 0.8 if "Surv" in fit.setup.formula else None
    makers = {
        "tidy": fit.tidy,
        "vcov": fit.vcov,
        "predict": lambda: fit.predict(new),
        "risks": lambda: fit.predict(new, times=time or -1),
        "own rows": lambda: fit.predict().tail(6),
        "effect": lambda: fit.effect("a", time=time),
        "apparent": lambda: fit.validate(B=0)[["Apparent"]],
    }
    shown = {}
    for name, make in makers.items():
        with suppress(mami.MamiError):
            frame = make()
            shown[name] = {"rows": list(map(str, frame.index))} | {
                str(column): frame[column].tolist() for column in frame
            }
    return shown


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    number = 3 if hasattr(mami.Result, "contrast") else 2
    calls = CALLS | FURTHER | SINCE_FORMAT_3
    if number == 2:
        later = ("gamma", "multinomial", "competing", "finegray", "periods", *SINCE_FORMAT_3)
        calls = {name: call for name, call in calls.items() if name not in later}
    folder = FOLDER / f"format-{number}"
    folder.mkdir()
    shown = {}
    for name, call in calls.items():
        fit = mami.mami(data=imputations(cohort(ROWS)), seed=1, **call)
        fit.save(folder / f"{name}.mami")
        if number == 3 and name in ("binomial", "ordinal", "multinomial", "cox", "competing", "finegray", "periods"):
            fit.save(folder / f"{name}-without-data.mami", data=False)
    for path in sorted(folder.iterdir()):
        shown[path.stem] = views(mami.load(path))
    (folder / "shown.json").write_text(json.dumps(shown, separators=(",", ":")) + "\n")
