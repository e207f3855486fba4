"""Analyses with a pair of roles each, and all that a user sees of them."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import mami

PEOPLE = 180
TIME = 0.6

# The left side and the arguments of each kind of model.
MODELS = {
    "gaussian": ("y", {}),
    "several": ("cbind(y, amount)", {}),
    "gamma": ("amount", {"model": "gamma"}),
    "binomial": ("case", {"model": "binomial"}),
    "trials": ("cbind(count, others)", {"model": "binomial"}),
    "poisson": ("count", {"model": "poisson"}),
    "quasipoisson": ("count", {"model": "quasipoisson"}),
    "negbin": ("count", {"model": "negbin"}),
    "ordinal": ("grade", {"model": "ordinal"}),
    "multinomial": ("grade", {"model": "multinomial"}),
    "cox": ("Surv(time, dead)", {}),
    "competing": ("Surv(time, cause)", {"cause": 1}),
    "finegray": ("Surv(time, cause)", {"model": "finegray", "cause": 1}),
}
# What each role adds to the right side and to the arguments.
ROLES = {
    "aweights": ("", {"aweights": "w"}),
    "sweights": ("", {"sweights": "w"}),
    "fweights": ("", {"fweights": "copies"}),
    "groups": ("", {"id": "unit"}),
    "clusters": ("", {"id": "unit", "robust": True}),
    "survey": ("", {"id": "unit", "survey_strata": "region", "sweights": "w"}),
    "strata": (" + strata(region)", {}),
    "offset": (" + offset(log(exposure))", {}),
    "spline": (" + ns(z, 2)", {}),
    "scaled": (" + scale(z) + cut(exposure, quantile(exposure, c(0, 0.5, 1)), include.lowest = TRUE)", {}),
    "product": (" + arm:x", {}),
    "firth": ("", {"firth": True}),
    "bootstrap": ("", {"inference": "+boot", "B": 3}),
    "CC": ("", {"missing_data": "CC"}),
    **{imputer: ("", {"imputer": imputer, "m": 2}) for imputer in ("smcfcs", "mice", "amelia")},
}


def people(seed):
    rng = np.random.default_rng(seed)
    x = rng.gamma(4, 0.5, PEOPLE)
    arm = rng.integers(0, 2, PEOPLE)
    unit = np.arange(PEOPLE) % 30
    link = 0.5 * (x - 2) + 0.5 * arm + 0.3 * rng.normal(size=30)[unit]
    time = rng.exponential(np.exp(-link))
    end = rng.uniform(0.7, 3, PEOPLE)
    columns = {
        "x": x,
        "z": rng.normal(size=PEOPLE),
        "arm": arm,
        "site": rng.choice(["east", "north", "west"], PEOPLE),
        "exposure": rng.uniform(0.8, 1.2, PEOPLE),
        "person": np.arange(PEOPLE),
        "unit": unit,
        "region": unit % 3,
        "w": rng.uniform(1, 3, PEOPLE),
        "copies": rng.integers(1, 3, PEOPLE),
        "y": link + rng.normal(size=PEOPLE),
        "amount": rng.gamma(3, np.exp(link)),
        "case": (link + rng.logistic(size=PEOPLE) > 0).astype(int),
        "count": rng.poisson(rng.gamma(3, np.exp(link) / 2)),
        "others": rng.integers(1, 4, PEOPLE),
        "grade": np.digitize(link + rng.logistic(size=PEOPLE), [-0.5, 1]),
        "time": np.minimum(time, end),
        "dead": (time <= end).astype(int),
        "cause": (time <= end) * rng.choice([1, 1, 2], PEOPLE),
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Analysis:
    left: str
    right: str
    seed: int
    options: dict = field(default_factory=dict)

    def with_options(self, **options):
        return replace(self, options=self.options | options)

    @property
    def is_survey(self):
        return "sweights" in self.options

    def data(self):
        """Only the columns that it reads, since some imputers use all others too."""
        frame = people(self.seed)
        if "imputer" in self.options or "missing_data" in self.options:
            frame["x"] = frame.x.mask(frame.index % 7 == 3)
        words = f"{self.left} {self.right}".replace("(", " ").replace(")", " ").replace(",", " ").split()
        return frame[[name for name in frame if name in words or name in self.options.values()]]

    def fit(self, data):
        return mami.mami(f"{self.left} ~ {self.right}", data, seed=1, **self.options)


def analysis_of(model, roles, seed):
    left, options = MODELS[model]
    right = "arm + x + site"
    for role in roles:
        right += ROLES[role][0]
        options = options | ROLES[role][1]
    return Analysis(left, right, seed, options)


def pairs(seed, each, models=MODELS, roles=ROLES, having=()):
    """For every model, some pairs of roles, dealt so that the roles come round evenly."""
    rng = np.random.default_rng(seed)
    found = []
    candidates = [pair for pair in itertools.combinations(roles, 2) if set(having) <= set(pair)]
    deck = itertools.cycle(candidates[index] for index in rng.permutation(len(candidates)))
    for model in models:
        allowed = (pair for pair in deck if _goes_with(model, pair))
        found += [(model, pair) for pair in itertools.islice(allowed, each)]
    return found


def _goes_with(model, pair):
    """Only what would waste a test is ruled out. Other refusals must be the same on both sides."""
    if len({"CC", "smcfcs", "mice", "amelia"}.intersection(pair)) > 1:
        return False
    if "aweights" in pair and {"sweights", "survey"}.intersection(pair):
        return False
    if "firth" in pair:
        without = {"groups", "clusters", "survey", "sweights"}
        return model in ("binomial", "trials", "poisson", "cox") and not without.intersection(pair)
    return "strata" not in pair or model in ("cox", "competing")


def views(fit):
    """Every answer and table by name, as a frame, or as the refusal's type."""
    new = people(99).head(40).assign(start=0.0)
    by_time = {}
    if "Surv" in fit.setup.formula:
        by_time = {"time": TIME}
    asked = {
        "coefficients": lambda: fit.coefficients_full,
        "averaged": lambda: fit.coefficients_ma,
        "importance": lambda: fit.variable_importance,
        "bootstrap": lambda: fit.coefficients_ma_boot,
        "tests": fit.tests,
        "predict": lambda: fit.predict(new.iloc[[2, 5]], which="full", times=by_time.get("time")),
        "effect": lambda: fit.effect("arm", which="full", **by_time),
        "quartiles": lambda: fit.effect("x", which="full", **by_time),
        "subgroups": lambda: fit.effect("arm", which="full", by="site", **by_time),
        "contrast": lambda: fit.contrast("site", which="full"),
        "validate": lambda: fit.validate(B=0, which="full"),
        "external": lambda: fit.validate(new, which="full"),
        "describe": lambda: fit.describe(by="arm").to_frame(),
        "table": lambda: fit.table(counts=True, unadjusted=True).to_frame(),
        "missing": lambda: fit.missing_table().to_frame(),
        "complete cases": lambda: fit.missing_table("estimates").to_frame(),
    }
    return {name: attempt(ask) for name, ask in asked.items()}


def attempt(ask):
    try:
        return ask()
    except mami.MamiError as error:
        return error


def assert_same(got, right, only=None, estimates_only=False):
    """`only` names the views to compare."""
    for name in only or right:
        if right[name] is None or isinstance(right[name], mami.MamiError):
            assert type(got[name]) is type(right[name]), f"{name}: {right[name]}"
            continue
        assert not isinstance(got[name], mami.MamiError), f"{name}: {got[name]}"
        frames = [pd.DataFrame(one[name]) for one in (got, right)]
        if estimates_only:
            frames = [frame.filter(["Estimate", "Apparent", "n", "events"]) for frame in frames]
        pd.testing.assert_frame_equal(*frames, rtol=1e-5, atol=1e-7, check_dtype=False, obj=name)
