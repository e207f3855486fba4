"""The contract, one entry a family: its data, its independent fit, its words, and all that it goes with.

Whatever an entry does not list must be refused.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, xlogy

import mami
from tests.contract.fits import Cox, Regression, Rows
from tests.contract.methods import METHODS, PENALTIES, TERMS

ROWS = 144
GROUP_SIZE = 12
MISSING = slice(None, None, 9)  # the rows in which x2 is imputed
CRITERIA = ("AIC", "BIC", "AICc", "QAIC", "QAICc", "BIC+", "CV", "GCV")
ROLES = {
    "plain": {},
    "id": {"id": "g"},
    "frailty": {"id": "g", "frailty": True},
    "aweights": {"aweights": "w"},
    "fweights": {"fweights": "f"},
    "strata": {"add_stratum": "s"},
    "offset": {"offset": "o"},
}
METHOD_OPTIONS = {"LASSO": {"lambdas": PENALTIES}, "LAE": {"lambdas": PENALTIES, "B_var": 30}}


def both_ways(*criteria):
    return [(method, criterion) for method in ("MA.criterion", "MS.criterion") for criterion in criteria]


# A method that has no use for a criterion takes the default, and "CV" if it cross-validates.
LIKELIHOOD = both_ways("AIC", "BIC", "AICc")
QUASI = both_ways("QAIC", "QAICc")
OCCAM = [("MA.criterion", "BIC+")]
VALIDATION = [("MS.criterion", "CV"), ("MS.criterion", "GCV")]
LASSO = [("LASSO", "AIC"), ("LASSO", "CV")]
LAE = [("LAE", "AIC"), ("LAE", "CV")]
OPTIMAL = [("MMA", "AIC"), ("JMA", "AIC"), ("JMA", "CV")]


@dataclass(frozen=True)
class Words:
    """What a paper would quote."""

    title: str
    regression: str
    ratio: str | None = None
    abbreviation: str | None = None
    sources: tuple[str, ...] = ()
    path_source: str = "Friedman"


@dataclass(frozen=True, eq=False)
class Entry:
    """`works` maps a role to its (method, criterion) pairs, and `no_refit` lists the roles that `refit()` refuses."""

    name: str
    call: dict
    draw: Callable  # (generator, linear predictor) -> the outcome's columns
    model: Regression | Cox
    words: Words
    works: dict[str, list[tuple[str, str]]]
    outcome: str = "y"
    no_refit: tuple[str, ...] = ()
    no_screen: tuple[str, ...] = ("id", "frailty")
    grouping: dict[str, str] = field(default_factory=lambda: {"id": "random intercept"})


def normal_density(rows):
    y = rows.frame["y"].to_numpy()
    weights = rows.weights

    def density(link, log_variance):
        precision = weights / np.exp(log_variance)
        return (np.log(precision / (2 * np.pi)) - precision * (y - link) ** 2) / 2

    return density


def bernoulli_density(rows):
    y = rows.frame["y"].to_numpy()
    weights = rows.weights
    return lambda link: weights * (y * link - np.logaddexp(0, link))


def poisson_density(rows):
    y = rows.frame["y"].to_numpy()
    weights = rows.weights
    constant = gammaln(y + 1)
    return lambda link: weights * (y * link - np.exp(link) - constant)


def draw_survival(rng, link):
    """Many ties, so that Efron's and Breslow's fits differ."""
    death = rng.exponential(np.exp(-link))
    censoring = rng.exponential(3, len(link))
    return {"y": np.ceil(5 * np.minimum(death, censoring)), "event": (death < censoring).astype(int)}


NORMAL = Regression(
    density=normal_density,
    mean=lambda link: link,
    variance=np.ones_like,
    deviance=lambda y, mean: (y - mean) ** 2,
    further=(0.0,),
    scaled=True,
)
LOGISTIC = Regression(
    density=bernoulli_density,
    mean=expit,
    variance=lambda mean: mean * (1 - mean),
    deviance=lambda y, mean: -2 * (xlogy(y, mean) + xlogy(1 - y, 1 - mean)),
)
POISSON = Regression(
    density=poisson_density,
    mean=np.exp,
    variance=lambda mean: mean,
    deviance=lambda y, mean: 2 * (xlogy(y, y / mean) - y + mean),
)
WITHOUT_DISPERSION = {
    "plain": LIKELIHOOD + QUASI + OCCAM + VALIDATION + LASSO + LAE,
    "id": LIKELIHOOD + VALIDATION,
    "aweights": LIKELIHOOD + QUASI + OCCAM + VALIDATION + LASSO,
    "offset": LIKELIHOOD + QUASI + OCCAM + VALIDATION,
}

ENTRIES = [
    Entry(
        name="gaussian",
        call={"model": "gaussian"},
        draw=lambda rng, link: {"y": rng.normal(link)},
        model=NORMAL,
        words=Words(title="Linear", regression="linear regression"),
        works={
            "plain": LIKELIHOOD + OCCAM + VALIDATION + LASSO + LAE + OPTIMAL,
            "id": LIKELIHOOD + VALIDATION,
            "aweights": LIKELIHOOD + OCCAM + VALIDATION + LASSO,
            "offset": LIKELIHOOD + OCCAM + VALIDATION + OPTIMAL,
        },
    ),
    Entry(
        name="binomial",
        call={"model": "binomial"},
        draw=lambda rng, link: {"y": rng.binomial(1, expit(1.5 * link))},
        model=LOGISTIC,
        words=Words(title="Logistic", regression="logistic regression", ratio="odds ratio", abbreviation="OR"),
        works=WITHOUT_DISPERSION,
        no_refit=("id",),
    ),
    Entry(
        name="poisson",
        call={"model": "poisson"},
        draw=lambda rng, link: {"y": rng.poisson(np.exp(0.7 * link))},
        model=POISSON,
        words=Words(title="Poisson", regression="Poisson regression", ratio="rate ratio", abbreviation="RR"),
        works=WITHOUT_DISPERSION,
        no_refit=("id",),
    ),
    Entry(
        name="cox",
        call={"model": "cox"},
        outcome="Surv(y, event)",
        draw=draw_survival,
        model=Cox(),
        words=Words(
            title="Cox",
            regression="Cox proportional hazards regression",
            ratio="hazard ratio",
            abbreviation="HR",
            sources=("Cox, D. R.",),
            path_source="Simon",
        ),
        works={
            "plain": LIKELIHOOD + OCCAM + LASSO,
            "id": LIKELIHOOD,
            "frailty": LIKELIHOOD,
            "aweights": LIKELIHOOD + OCCAM + LASSO,
            "strata": LIKELIHOOD + OCCAM,
            "offset": LIKELIHOOD + OCCAM,
        },
        no_refit=("frailty",),
        grouping={"id": "robust", "frailty": "frailty"},
    ),
]


@cache
def imputations(entry):
    """Two completed data sets. x1 is strong, x2 weak enough to divide the weights, and x3 is noise."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["x1", "x2", "x3"])
    frame["g"] = np.arange(ROWS) // GROUP_SIZE
    frame["s"] = np.arange(ROWS) % 2
    frame["w"] = rng.uniform(0.4, 1.6, ROWS)
    frame["o"] = rng.uniform(-0.4, 0.4, ROWS)
    frame["f"] = 1 + (np.arange(ROWS) % 7 == 0)
    group_effects = np.linspace(-1.2, 1.2, ROWS // GROUP_SIZE)
    link = 0.8 * frame["x1"] - 0.3 * frame["x2"] + frame["o"] + group_effects[frame["g"]]
    frame = frame.assign(**entry.draw(rng, link.to_numpy()))
    other = frame.copy()
    other.loc[other.index[MISSING], "x2"] += rng.normal(0, 0.5, len(other.index[MISSING]))
    return [frame, other]


@dataclass(frozen=True, eq=False)
class Case:
    entry: Entry
    role: str
    method: str
    criterion: str

    def __str__(self):
        return "-".join([self.entry.name, self.role, self.method, self.criterion])

    @property
    def works(self):
        role = "plain" if self.role == "fweights" else self.role
        return (self.method, self.criterion) in self.entry.works.get(role, [])

    def analyse(self, data=None, terms=TERMS, **options):
        return mami.mami(
            f"{self.entry.outcome} ~ {' + '.join(terms)}",
            data=imputations(self.entry) if data is None else data,
            method=self.method,
            criterion=self.criterion,
            seed=1,
            print_warnings=False,
            **self.entry.call | ROLES[self.role] | METHOD_OPTIONS.get(self.method, {}) | options,
        )

    def rows(self, frame):
        return Rows(frame, self.entry.call | ROLES[self.role])

    @property
    def people(self):
        """The imputations with one row a person, which is what `fweights` must equal."""
        frames = imputations(self.entry)
        if self.role == "fweights":
            return [frame.loc[frame.index.repeat(frame["f"])].reset_index(drop=True) for frame in frames]
        return frames

    def expected(self, frame):
        return METHODS[self.method](self.entry.model, self.rows(frame), self.criterion)


@cache
def result_of(case):
    return case.analyse()


CASES = [
    Case(entry, role, method, criterion)
    for entry in ENTRIES
    for role in ROLES
    for method in METHODS
    for criterion in CRITERIA
]
WORKING = [case for case in CASES if case.works]


def first_of_each(cases, key):
    return list({key(case): case for case in reversed(cases)}.values())[::-1]
