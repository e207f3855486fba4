"""The contract, one entry a family: its data, its independent fit, its words, and all that it goes with.

Whatever an entry does not list must be refused. A run takes a sample of the combinations that holds every pair of
choices. MAMI_CONTRACT sets its seed, or is "all" for every combination.
"""

import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from operator import attrgetter

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, xlogy

import mami
from tests.contract.fits import Conditional, Cox, Multinomial, Ordinal, Regression, Relative, Rows
from tests.contract.methods import METHODS, PENALTIES, TERMS

SEED = os.environ.get("MAMI_CONTRACT", "1")
ROWS = 144
GROUP_SIZE = 12
SET_SIZE = 4
MISSING = slice(None, None, 9)  # the rows in which x2 is imputed
CRITERIA = ("AIC", "BIC", "AICc", "QAIC", "QAICc", "BIC+", "CV", "GCV")
ROLES = {
    "plain": {},
    "id": {"id": "g"},
    "slopes": {"id": "g", "random_slopes": "x1"},
    "nested": {"id": ["g", "s"]},
    "frailty": {"id": "g", "frailty": True},
    "aweights": {"aweights": "w"},
    "fweights": {"fweights": "f"},
    "strata": {"add_stratum": "s"},
    "offset": {"offset": "o"},
    "robust": {"robust": True},
    "clusters": {"robust": True, "id": "g"},
    "survey": {"sweights": "w", "id": "g", "survey_strata": "region"},
    "firth": {"firth": True},
    "breslow": {"ties": "breslow"},
}
CLOSE = {"rtol": 2e-4, "atol": 2e-5}  # the independent fits take their derivatives by differences
METHOD_OPTIONS = {"LASSO": {"lambdas": PENALTIES}, "LAE": {"lambdas": PENALTIES, "B_var": 30}}


def both_ways(*criteria):
    return [(method, criterion) for method in ("MA.criterion", "MS.criterion") for criterion in criteria]


# A method that has no use for a criterion takes the default, and "CV" if it cross-validates.
LIKELIHOOD = [*both_ways("AIC", "BIC", "AICc"), ("MS.pooled", "AIC"), ("full", "AIC")]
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
    """`works` maps a role to its (method, criterion) pairs, and `no_refit` lists the roles that `refit()` refuses.

    With the roles `elsewhere`, the model is another entry's.
    """

    name: str
    call: dict
    draw: Callable  # (generator, linear predictor) -> the outcome's columns
    model: Regression | Relative
    words: Words
    works: dict[str, list[tuple[str, str]]]
    outcome: str = "y"
    no_refit: tuple[str, ...] = ()
    elsewhere: tuple[str, ...] = ()
    grouping: dict[str, str] = field(
        default_factory=lambda: dict.fromkeys(["id", "slopes", "nested"], "random intercept")
    )


def normal_density(rows):
    y = rows.frame["y"].to_numpy()
    weights = rows.weights

    def density(link, log_variance):
        precision = weights / np.exp(log_variance)
        return (np.log(precision / (2 * np.pi)) - precision * (y - link) ** 2) / 2

    return density


def binomial_density(rows):
    events = rows.frame["y"].to_numpy()
    trials = rows.trials
    weights = rows.weights
    return lambda link: weights * (events * link - trials * np.logaddexp(0, link))


def negative_binomial_density(rows):
    y = rows.y
    weights = rows.weights

    def density(link, log_theta):
        theta = np.exp(log_theta)
        ways = gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)
        return weights * (ways + theta * log_theta + y * link - (y + theta) * np.logaddexp(log_theta, link))

    return density


def poisson_density(rows):
    y = rows.frame["y"].to_numpy()
    weights = rows.weights
    constant = gammaln(y + 1)
    return lambda link: weights * (y * link - np.exp(link) - constant)


def gamma_density(rows):
    y = rows.y
    weights = rows.weights

    def density(link, log_shape):
        shape = np.exp(log_shape)
        return weights * (shape * (np.log(y) + log_shape - link - y * np.exp(-link)) - np.log(y) - gammaln(shape))

    return density


def draw_nominal(rng, link):
    return {"y": np.argmax(np.outer([0, 1.5, -1], link) + rng.gumbel(size=(3, len(link))), axis=0)}


def draw_causes(rng, link):
    columns = draw_survival(rng, link)
    return columns | {"event": columns["event"] * (1 + (rng.random(len(link)) < expit(-1 - link)))}


def draw_survival(rng, link):
    """Many ties, so that Efron's and Breslow's fits differ."""
    death = rng.exponential(np.exp(-link))
    censoring = rng.exponential(3, len(link))
    return {"y": np.ceil(5 * np.minimum(death, censoring)), "event": (death < censoring).astype(int)}


def draw_intervals(rng, link):
    """Each group is a person's episodes. Many start at the time of another's event, and are not yet at risk of it."""
    columns = draw_survival(rng, 1.5 * link)
    stop = columns["y"].reshape(-1, GROUP_SIZE).cumsum(axis=1).ravel()
    return columns | {"start": stop - columns["y"], "y": stop}


def draw_trials(rng, link):
    trials = rng.integers(1, 5, len(link))
    events = rng.binomial(trials, expit(link))
    return {"y": events, "failures": trials - events}


def draw_overdispersed(rng, link):
    return {"y": rng.poisson(rng.gamma(3, np.exp(0.7 * link + 0.5) / 3))}


NORMAL = Regression(
    density=normal_density,
    mean=lambda link: link,
    variance=np.ones_like,
    deviance=lambda y, mean: (y - mean) ** 2,
    further=(0.0,),
    scaled=True,
)
LOGISTIC = Regression(
    density=binomial_density,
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


def sandwiches(pairs):
    return dict.fromkeys(["robust", "clusters", "survey"], pairs)


FIXED_DISPERSION = {
    "plain": LIKELIHOOD + QUASI + OCCAM + VALIDATION + LASSO + LAE,
    "id": LIKELIHOOD + VALIDATION,
    "aweights": LIKELIHOOD + QUASI + OCCAM + VALIDATION + LASSO,
    "offset": LIKELIHOOD + QUASI + OCCAM + VALIDATION,
    "firth": LIKELIHOOD + QUASI + OCCAM + VALIDATION,
    **sandwiches(LIKELIHOOD + OCCAM + VALIDATION),
}


def without_groups(pairs):
    return dict.fromkeys(["plain", "aweights", "offset"], pairs) | sandwiches(
        [pair for pair in pairs if pair not in QUASI]
    )


BINOMIAL = Entry(
    name="binomial",
    call={"model": "binomial"},
    draw=lambda rng, link: {"y": rng.binomial(1, expit(1.5 * link))},
    model=LOGISTIC,
    words=Words(title="Logistic", regression="logistic regression", ratio="odds ratio", abbreviation="OR"),
    works=FIXED_DISPERSION,
    no_refit=("id", "firth"),
    elsewhere=("strata",),
)
MATCHED = Entry(
    name="matched",
    call={"model": "binomial", "add_stratum": "set"},
    draw=BINOMIAL.draw,
    model=Conditional(),
    words=Words(
        title="Conditional logistic",
        regression="conditional logistic regression",
        ratio="odds ratio",
        abbreviation="OR",
        sources=("Breslow, N. E.",),
    ),
    works=dict.fromkeys(["plain", "strata", "offset"], LIKELIHOOD + OCCAM),
    no_refit=("offset",),
)
COX = Entry(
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
        "firth": LIKELIHOOD + OCCAM,
        "breslow": LIKELIHOOD + OCCAM + LASSO,
        **sandwiches(LIKELIHOOD + OCCAM),
    },
    no_refit=("frailty", "firth"),
    grouping={"id": "robust", "frailty": "frailty"},
)
ENTRIES = [
    Entry(
        name="gaussian",
        call={"model": "gaussian"},
        draw=lambda rng, link: {"y": rng.normal(link)},
        model=NORMAL,
        words=Words(title="Linear", regression="linear regression"),
        works={
            "plain": LIKELIHOOD + OCCAM + VALIDATION + LASSO + LAE + OPTIMAL,
            **dict.fromkeys(["id", "slopes", "nested"], LIKELIHOOD + VALIDATION),
            "aweights": LIKELIHOOD + OCCAM + VALIDATION + LASSO,
            "offset": LIKELIHOOD + OCCAM + VALIDATION + OPTIMAL,
            **sandwiches(LIKELIHOOD + OCCAM + VALIDATION),
        },
    ),
    BINOMIAL,
    replace(BINOMIAL, name="trials", outcome="cbind(y, failures)", draw=draw_trials),
    MATCHED,
    replace(MATCHED, name="matched-trials", outcome="cbind(y, failures)", draw=draw_trials, no_refit=tuple(ROLES)),
    Entry(
        name="poisson",
        call={"model": "poisson"},
        draw=lambda rng, link: {"y": rng.poisson(np.exp(0.7 * link))},
        model=POISSON,
        words=Words(title="Poisson", regression="Poisson regression", ratio="rate ratio", abbreviation="RR"),
        works=FIXED_DISPERSION,
        no_refit=("id", "firth"),
    ),
    COX,
    replace(COX, name="start-stop", outcome="Surv(start, y, event)", draw=draw_intervals),
    replace(
        COX,
        name="competing",
        call={"model": "cox", "cause": 1},
        draw=draw_causes,
        words=replace(
            COX.words,
            title="Cause-specific Cox",
            regression="cause-specific Cox proportional hazards regression",
            ratio="cause-specific hazard ratio",
            abbreviation="CSHR",
        ),
    ),
    replace(
        COX,
        name="finegray",
        call={"model": "finegray", "cause": 1},
        draw=draw_causes,
        words=Words(
            title="Fine-Gray",
            regression="proportional subdistribution hazards regression",
            ratio="subdistribution hazard ratio",
            abbreviation="SHR",
            sources=("Fine, J. P.",),
        ),
        works=without_groups(LIKELIHOOD + OCCAM) | {"id": LIKELIHOOD, "strata": LIKELIHOOD + OCCAM},
        no_refit=tuple(ROLES),
    ),
    Entry(
        name="gamma",
        call={"model": "gamma"},
        draw=lambda rng, link: {"y": rng.gamma(1.5, np.exp(0.7 * link))},
        model=Regression(
            density=gamma_density,
            mean=np.exp,
            variance=np.square,
            further=(0.0,),
            pearson_errors=True,
            expected_information=lambda mean, log_shape: np.exp(log_shape),
        ),
        words=Words(title="Gamma", regression="gamma regression", ratio="ratio of means", abbreviation="Ratio"),
        works=without_groups(LIKELIHOOD + OCCAM + VALIDATION),
    ),
    Entry(
        name="multinomial",
        call={"model": "multinomial"},
        draw=draw_nominal,
        model=Multinomial(density=None, mean=None, variance=None),
        words=Words(
            title="Multinomial logistic",
            regression="multinomial logistic regression",
            ratio="odds ratio",
            abbreviation="OR",
            sources=("Theil",),
        ),
        works=dict.fromkeys(["plain", "aweights"], LIKELIHOOD + OCCAM) | sandwiches(LIKELIHOOD + OCCAM),
        no_refit=("aweights", "survey"),
    ),
    Entry(
        name="negbin",
        call={"model": "negbin"},
        draw=draw_overdispersed,
        model=Regression(
            density=negative_binomial_density,
            mean=np.exp,
            variance=None,
            further=(0.5,),
            expected_information=lambda mean, log_theta: mean / (1 + mean / np.exp(log_theta)),
        ),
        words=Words(
            title="Negative binomial",
            regression="negative binomial regression",
            ratio="rate ratio",
            abbreviation="RR",
            sources=("Lawless",),
        ),
        works=without_groups(LIKELIHOOD + OCCAM + VALIDATION),
    ),
    Entry(
        name="ordinal",
        call={"model": "ordinal"},
        draw=lambda rng, link: {"y": np.digitize(rng.logistic(1.5 * link), [-0.8, 0.8])},
        model=Ordinal(density=None, mean=None, variance=None),
        words=Words(
            title="Proportional odds",
            regression="proportional odds regression",
            ratio="odds ratio",
            abbreviation="OR",
            sources=("McCullagh",),
        ),
        works=without_groups(LIKELIHOOD + OCCAM),
        no_refit=("aweights", "survey"),
    ),
    Entry(
        name="quasipoisson",
        call={"model": "quasipoisson"},
        draw=draw_overdispersed,
        model=replace(POISSON, quasi=True),
        words=Words(
            title="Quasi-Poisson",
            regression="quasi-Poisson regression",
            ratio="rate ratio",
            abbreviation="RR",
            sources=("Wedderburn",),
        ),
        works=without_groups(LIKELIHOOD + QUASI + OCCAM + VALIDATION),
    ),
    Entry(
        name="quasibinomial",
        call={"model": "quasibinomial"},
        outcome="cbind(y, failures)",
        draw=draw_trials,
        model=replace(LOGISTIC, quasi=True),
        words=Words(
            title="Quasi-binomial",
            regression="quasi-binomial logistic regression",
            ratio="odds ratio",
            abbreviation="OR",
            sources=("Wedderburn",),
        ),
        works=without_groups(LIKELIHOOD + QUASI + OCCAM + VALIDATION),
    ),
]


def simulated(entry, rng, n, second_slope, group_spread):
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    frame["g"] = np.arange(n) // GROUP_SIZE
    frame["s"] = np.arange(n) % 2
    frame["set"] = np.arange(n) // SET_SIZE
    frame["region"] = frame["g"] % 2
    frame["w"] = rng.uniform(0.4, 1.6, n)
    frame["o"] = rng.uniform(-0.4, 0.4, n)
    frame["f"] = 1 + (np.arange(n) % 7 == 0)
    group_effects = np.linspace(-group_spread, group_spread, n // GROUP_SIZE)
    link = 0.8 * frame["x1"] + second_slope * frame["x2"] + frame["o"] + group_effects[frame["g"]]
    return frame.assign(**entry.draw(rng, link.to_numpy()))


@cache
def imputations(entry):
    """Two completed data sets. x1 is strong, x2 weak enough to divide the weights, and x3 is noise."""
    rng = np.random.default_rng(4)
    frame = simulated(entry, rng, ROWS, second_slope=-0.3, group_spread=1.2)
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

    def rows(self, frame, design_effect=None):
        return Rows(frame, self.entry.call | ROLES[self.role], design_effect)

    @property
    def people(self):
        """The imputations with one row a person, which is what `fweights` must equal."""
        frames = imputations(self.entry)
        if self.role == "fweights":
            return [frame.loc[frame.index.repeat(frame["f"])].reset_index(drop=True) for frame in frames]
        return frames

    @cached_property
    def expected(self):
        return self.expected_in(self.people)

    @property
    def coefficients(self):
        """(imputations, coefficients): the averaged ones, or else the selected."""
        return pd.DataFrame([(one.averaged or one.selected).coef for one in self.expected])

    def expected_in(self, frames, design_effect=None):
        sets = [self.rows(frame, design_effect) for frame in frames]
        return METHODS[self.method](self.entry.model, sets, self.criterion)


def flat(index):
    return ["/".join(label) if isinstance(label, tuple) else label for label in index]


@cache
def result_of(case):
    return case.analyse()


def sampled(cases, *keys):
    """Cases in a random order, each kept if it is the first with its value of some key."""
    if SEED == "all":
        return cases
    order = np.random.default_rng(int(SEED)).permutation(len(cases))
    seen = set()
    kept = []
    for position in order:
        values = {(number, key(cases[position])) for number, key in enumerate(keys)}
        if not values <= seen:
            seen |= values
            kept.append(position)
    return [cases[position] for position in sorted(kept)]


def first_of_each(cases, key):
    return list({key(case): case for case in reversed(cases)}.values())[::-1]


def by_role(case):
    return case.entry, case.role


def by_method(case):
    return case.entry, case.method, case.criterion


def by_role_and_method(case):
    return case.role, case.method, case.criterion


CASES = [Case(*choices) for choices in itertools.product(ENTRIES, ROLES, METHODS, CRITERIA)]
CASES = [case for case in CASES if case.role not in case.entry.elsewhere]
ALL_WORKING = [case for case in CASES if case.works]
WORKING = sampled(ALL_WORKING, by_role, by_method, by_role_and_method)
# An operation works alike under most criteria.
OPERATED = sampled(WORKING, by_role, lambda case: (case.entry, case.method), lambda case: (case.role, case.method))


def third_of(cases, number):
    """Operations take turns at the pairs, but each meets every family, role and method."""
    chosen = {*cases[number % 3 :: 3], *sampled(cases, *map(attrgetter, ("entry", "role", "method")))}
    return [case for case in cases if case in chosen]
