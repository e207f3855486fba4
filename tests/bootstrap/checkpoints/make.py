"""The calls behind the sample checkpoints. Run it with a release to add that release's files; none is rewritten.

python tests/bootstrap/checkpoints/make.py FORMAT NAME ...
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import mami

FOLDER = Path(__file__).parent


def patients(n=120):
    """From arithmetic and not from a generator, so that no library's version can change them."""
    row = np.arange(n)
    x = (row * 37 % 101) / 25 - 2
    noise = (row * 53 % 97) / 24 - 2
    return pd.DataFrame(
        {
            "y": 5 + x + noise,
            "x": x,
            "z": (row * 29 % 89) / 22,
            "f": pd.Categorical(np.array(["a", "b", "c"])[row * 7 % 11 % 3]),
        }
    )


def incomplete(name):
    frame = patients()
    return frame.assign(**{name: frame[name].mask(frame.index % 5 == 0)})


def hot_deck(frame, m, rng):
    return [frame.fillna({"x": pd.Series(rng.choice(frame["x"].dropna(), len(frame)))}) for _ in range(m)]


def calls():
    row = np.arange(120)
    twin = incomplete("z")["z"] / 2 + row % 2 / 100
    text = patients()["f"].astype(str).replace("b", "X")
    return {
        "complete": {"formula": "y ~ x + z + f", "data": patients()},
        "function": {"formula": "y ~ x + z", "data": incomplete("x"), "imputer": hot_deck, "m": 2},
        "mice": {"formula": "y ~ x + f", "data": mami.mice(incomplete("f"), m=2, seed=1)},
        "amelia": {"formula": "y ~ x + z", "data": mami.amelia(incomplete("y"), 2, noms="f", logs="y", seed=1)},
        "pairs": {"formula": "Surv(y, e) ~ x + strata(pair)", "data": patients().assign(e=1, pair=row // 2)},
        "twin": {"formula": "y ~ x + z", "data": mami.mice(incomplete("x").assign(kg=twin), m=2, seed=1)},
        "text": {"formula": "y ~ x + f", "data": patients().assign(f=text)},
        "event": {"formula": "f ~ x", "data": patients().assign(f=text.replace("c", "a")), "model": "binomial"},
        "bracket": {"formula": "y ~ z + (x - 1)", "data": patients()},
        "absorbed": {"formula": "Surv(y, e) ~ f * x + strata(f)", "data": patients().assign(e=1)},
        "year": {"formula": "y ~ x + year + (1 | year)", "data": patients().assign(year=row // 6)},
        "smcfcs": {"formula": "y ~ x * z", "data": incomplete("x"), "imputer": "smcfcs", "m": 2},
        "compatible": {"formula": "y ~ x + z", "data": mami.smcfcs(incomplete("x"), "y ~ x + z", m=2, seed=1)},
        "shifted": {"formula": "y ~ x + z", "data": mami.mice(incomplete("x"), m=2, seed=1).shift(x=1)},
        "zeros": {"formula": "y ~ x + z", "data": patients().assign(w=row % 4), "aweights": "w"},
        "cell": {"formula": "y ~ u * v", "data": patients().assign(u=(row < 60) * 1, v=((row > 0) & (row < 90)) * 1)},
    }


BOOTSTRAP = {"inference": "+boot", "B": 6, "seed": 3, "print_warnings": False}

if __name__ == "__main__":
    for name in sys.argv[2:]:
        path = FOLDER / f"{name}-{sys.argv[1]}.jsonl"
        if not path.exists():
            mami.mami(**calls()[name], **BOOTSTRAP, checkpoint=path)
