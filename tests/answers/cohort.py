"""One simulated cohort with an outcome for every family, and a call for each."""

import numpy as np
import pandas as pd
from scipy.special import expit


def cohort(n=240, seed=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "a": rng.binomial(1, 0.4, n),
            "f": rng.choice(list("uvw"), n),
            "s": rng.integers(2, size=n),
            "years": rng.uniform(1, 3, n),
            "g": np.arange(n) % 40,
        }
    )
    link = 0.5 * frame["x"] + 0.7 * frame["a"]
    frame = frame.assign(
        y=5 + link + rng.normal(size=n) + 0.7 * rng.normal(size=40)[frame["g"]],
        event=rng.binomial(1, expit(link - 0.3)),
        count=rng.poisson(np.exp(link) * frame["years"] * rng.gamma(3, 1 / 3, n)),
        cost=rng.gamma(3, np.exp(link)),
        grade=np.digitize(link + rng.logistic(size=n), [-0.5, 1]),
        time=rng.exponential(np.exp(-link)),
        seen=rng.binomial(1, 0.8, n),
    )
    frame["cause"] = frame["seen"] * rng.integers(1, 3, n)
    return frame.set_axis([f"patient-{number:04}" for number in range(n)])


def imputations(frame, m=2):
    """As if the first fifth of x had been imputed."""
    rng = np.random.default_rng(2)
    imputed = np.arange(len(frame)) < len(frame) / 5
    return [frame.assign(x=frame["x"] + imputed * rng.normal(0, 0.5, len(frame))) for _ in range(m)]


CALLS = {
    "gaussian": {"formula": "y ~ x + a + f"},
    "several": {"formula": "cbind(y, cost) ~ x + a"},
    "mixed": {"formula": "y ~ x + a + (1 | g)"},
    "binomial": {"formula": "event ~ x * a + f", "model": "binomial"},
    "risk-ratio": {"formula": "event ~ x + a", "model": "poisson", "robust": True},
    "poisson": {"formula": "count ~ x + a + offset(log(years))", "model": "poisson"},
    "quasipoisson": {"formula": "count ~ x + a + offset(log(years))", "model": "quasipoisson"},
    "negbin": {"formula": "count ~ x + a + offset(log(years))", "model": "negbin"},
    "gamma": {"formula": "cost ~ x + a + f", "model": "gamma"},
    "ordinal": {"formula": "grade ~ x + a", "model": "ordinal"},
    "multinomial": {"formula": "grade ~ x + a", "model": "multinomial"},
    "cox": {"formula": "Surv(time, seen) ~ x + a + f + strata(s)"},
    "competing": {"formula": "Surv(time, cause) ~ x + a", "cause": 1},
    "finegray": {"formula": "Surv(time, cause) ~ x + a", "cause": 1, "model": "finegray"},
    "periods": {"formula": "Surv(time, seen) ~ x + a + a:period(0.5)"},
}
