"""The simulated studies of `benchmarks.coverage`: how each is drawn, what goes missing, and the truth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

N = 500
Drawn = tuple[pd.DataFrame, dict[str, np.ndarray]]
Draw = Callable[[np.random.Generator], Drawn]


@dataclass(frozen=True, kw_only=True)
class Study:
    """`draw` gives the complete data and, by column, the rows in which it goes missing. `options` are for `mami()`."""

    title: str
    formula: str
    model: str
    truth: dict[str, float]
    draw: Draw
    options: dict[str, object] = field(default_factory=dict)


def normals(rng: np.random.Generator, names: str, n: int = N) -> pd.DataFrame:
    """Standard normals, correlated 0.3."""
    values = np.sqrt(0.7) * rng.normal(size=(n, len(names))) + np.sqrt(0.3) * rng.normal(size=(n, 1))
    return pd.DataFrame(values, columns=list(names))


def with_outcome(frame: pd.DataFrame, link: pd.Series, model: str, rng: np.random.Generator) -> pd.DataFrame:
    """Unit noise; or events, for Cox with exponential times and about 30% censored."""
    if model == "gaussian":
        return frame.assign(y=link + rng.normal(size=len(link)))
    if model == "binomial":
        return frame.assign(y=rng.binomial(1, expit(link)))
    death = rng.exponential(np.exp(-link))
    censoring = rng.exponential(2.5, len(link))
    return frame.assign(y=(death < censoring).astype(int), time=np.minimum(death, censoring))


def at_random(rng: np.random.Generator, **shares: float) -> dict[str, np.ndarray]:
    return {name: rng.random(N) < share for name, share in shares.items()}


def product(model: str, slope: float) -> Study:
    def draw(rng: np.random.Generator) -> Drawn:
        frame = normals(rng, "abc")
        link = 0.5 * frame.a + 0.5 * frame.b + slope * frame.a * frame.b
        return with_outcome(frame, link, model, rng), at_random(rng, a=1 / 3, b=1 / 5)

    truth = {"a": 0.5, "b": 0.5, "a:b": slope}
    return Study(title=f"{model}, a product", formula="y ~ a * b + c", model=model, truth=truth, draw=draw)


def draw_square(rng: np.random.Generator) -> Drawn:
    frame = normals(rng, "abc")
    link = 0.5 * frame.a + 0.5 * frame.b + 0.25 * frame.a**2
    return with_outcome(frame, link, "gaussian", rng), at_random(rng, a=1 / 3)


def draw_hazard(rng: np.random.Generator) -> Drawn:
    frame = normals(rng, "abc")
    return with_outcome(frame, frame.a + 0.5 * frame.b, "cox", rng), at_random(rng, a=1 / 3)


def draw_skewed(rng: np.random.Generator) -> Drawn:
    frame = normals(rng, "abc")
    frame = with_outcome(frame, 0.5 * frame.a + 0.5 * frame.b, "gaussian", rng)
    return frame.assign(a=np.exp(frame.a)), at_random(rng, a=1 / 3)


def draw_factor(rng: np.random.Generator) -> Drawn:
    frame = normals(rng, "ac")
    level = np.argmax(np.outer(frame.a, [0, 0.3, -0.3]) + rng.gumbel(size=(N, 3)), axis=1)
    link = np.array([0, 0.6, -0.6])[level] + np.array([0.5, 1.1, -0.1])[level] * frame.a
    frame["f"] = pd.Categorical.from_codes(level, ["u", "v", "w"])
    return with_outcome(frame, link, "gaussian", rng), at_random(rng, a=1 / 3, f=1 / 5)


def draw_groups(rng: np.random.Generator) -> Drawn:
    """100 groups of five, a third of which lack their covariate."""
    group = np.arange(N) // 5
    frame = normals(rng, "bc").assign(group=group, a=rng.normal(size=N // 5)[group])
    link = 0.6 * frame.a + 0.5 * frame.b + 0.7 * rng.normal(size=N // 5)[group]
    return with_outcome(frame, link, "gaussian", rng), {"a": (rng.random(N // 5) < 1 / 3)[group]}


def weak_effect(model: str, strong: float, weak: float) -> Study:
    """300 rows. The weak effect is about two standard errors; a, b and c go missing more often at high y and d."""

    def draw(rng: np.random.Generator) -> Drawn:
        frame = normals(rng, "abcdef", 300)
        frame = with_outcome(frame, strong * (frame.a + frame.d) + weak * frame.b, model, rng)
        chance = expit(-1.6 + 0.7 * (frame.y - frame.y.mean()) / frame.y.std() + 0.4 * frame.d).to_numpy()
        return frame, {name: rng.random(len(frame)) < chance for name in "abc"}

    outcome = {"cox": "Surv(time, y)"}.get(model, "y")
    return Study(
        title=f"{model}, a weak effect",
        formula=f"{outcome} ~ a + b + c + d + e + f",
        model=model,
        truth={"a": strong, "b": weak},
        draw=draw,
    )


STUDIES = {
    "product": product("gaussian", 0.25),
    "square": Study(
        title="gaussian, a square",
        formula="y ~ a + I(a^2) + b + c",
        model="gaussian",
        truth={"a": 0.5, "I(a^2)": 0.25, "b": 0.5},
        draw=draw_square,
    ),
    "logistic": product("binomial", 0.6),
    "hazard": Study(
        title="Cox", formula="Surv(time, y) ~ a + b + c", model="cox", truth={"a": 1.0, "b": 0.5}, draw=draw_hazard
    ),
    "skewed": Study(
        title="gaussian, a logarithm",
        formula="y ~ log(a) + b + c",
        model="gaussian",
        truth={"log(a)": 0.5, "b": 0.5},
        draw=draw_skewed,
    ),
    "factor": Study(
        title="gaussian, a factor by a slope",
        formula="y ~ a * f + c",
        model="gaussian",
        truth={"a": 0.5, "factor(f)v": 0.6, "factor(f)w": -0.6, "a:factor(f)v": 0.6, "a:factor(f)w": -0.6},
        draw=draw_factor,
    ),
    "groups": Study(
        title="random intercept",
        formula="y ~ a + b + c + (1 | group)",
        model="gaussian",
        truth={"a": 0.6, "b": 0.5},
        draw=draw_groups,
    ),
    "weak-gaussian": weak_effect("gaussian", 0.5, 0.14),
    "weak-logistic": weak_effect("binomial", 0.9, 0.33),
    "weak-cox": weak_effect("cox", 0.6, 0.18),
}


def more_often_at(score: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """About 40% of the rows, with log odds that rise by 1 for each standard deviation of the score."""
    return rng.random(len(score)) < expit(-0.5 + (score - score.mean()) / score.std()).to_numpy()


def draw_two_groups(n: int, rng: np.random.Generator) -> Drawn:
    group = rng.binomial(1, 0.4, n)
    frame = pd.DataFrame({"x": 2 * group + rng.exponential(size=n), "group": group})
    frame = with_outcome(frame, 0.4 * (frame.x - 2.5), "cox", rng)
    return frame, {"x": more_often_at(frame.y, rng)}


def draw_pack_years(n: int, rng: np.random.Generator) -> Drawn:
    """In tens. Over half have never smoked."""
    frame = normals(rng, "xc", n)
    frame["x"] = 1.5 * stats.gamma.ppf(np.maximum(stats.norm.cdf(frame.x) - 0.55, 0) / 0.45, 1.5)
    return with_outcome(frame, 0.3 * frame.x + 0.3 * frame.c, "gaussian", rng), {"x": rng.random(n) < 0.4}


def draw_marker(n: int, rng: np.random.Generator) -> Drawn:
    """Log-normal, and rounded, so that some values are 0."""
    frame = normals(rng, "xc", n)
    frame["x"] = np.round(3 * np.exp(frame.x))
    frame = with_outcome(frame, 0.1 * frame.x + 0.4 * frame.c - 1, "binomial", rng)
    return frame, {"x": more_often_at(frame.y, rng)}


def draw_collinear(n: int, rng: np.random.Generator) -> Drawn:
    frame = normals(rng, "c", n)
    frame["x"] = 0.9 * frame.c + 0.44 * rng.normal(size=n)
    frame = with_outcome(frame, frame.x, "gaussian", rng)
    return frame, {"x": more_often_at(frame.y, rng)}


def draw_treatment(n: int, rng: np.random.Generator) -> Drawn:
    """A baseline x decides when a treatment without effect starts."""
    people = normals(rng, "x", n).assign(id=np.arange(n), start=0.0, treated=0)
    people = with_outcome(people, 0.8 * people.x, "cox", rng)
    begins = rng.exponential(np.exp(-0.8 * people.x))
    before = people.assign(time=np.minimum(begins, people.time), y=people.y * (people.time <= begins))
    after = people.assign(start=begins, treated=1)[begins < people.time]
    rows = pd.concat([before, after], ignore_index=True)
    return rows, {"x": (rng.random(n) < 0.4)[rows.id]}


def draw_survey(n: int, rng: np.random.Generator) -> Drawn:
    """u decides the weights, and who is missing. It is N(0.5, 1) in the population, whose regression is the truth."""
    u = pd.Series(rng.normal(size=n))
    frame = normals(rng, "c", n).assign(d=rng.normal(size=n), weight=np.exp(0.5 * u))
    frame["x"] = 0.4 * frame.c + 0.5 * u + rng.normal(size=n)
    frame = with_outcome(frame, (0.7 - 0.25 * u) * frame.x + 0.3 * frame.c - 0.7 * u, "gaussian", rng)
    return frame, {"x": more_often_at(u, rng)}


def clinical(n: int) -> dict[str, Study]:
    """Covariates and rows as clinical data have them. Each study has one term that is truly 0."""
    studies = {
        "two-groups": Study(
            title="Cox, skewed in two groups, missing more at events",
            formula="Surv(time, y) ~ x + group",
            model="cox",
            truth={"x": 0.4, "group": 0.0},
            draw=partial(draw_two_groups, n),
        ),
        "pack-years": Study(
            title="gaussian, pack-years",
            formula="y ~ x + I(x^2) + c",
            model="gaussian",
            truth={"x": 0.3, "I(x^2)": 0.0},
            draw=partial(draw_pack_years, n),
        ),
        "marker": Study(
            title="binomial, a marker, missing more in cases",
            formula="y ~ x * c",
            model="binomial",
            truth={"x": 0.1, "x:c": 0.0},
            draw=partial(draw_marker, n),
        ),
        "collinear": Study(
            title="gaussian, collinear, missing more at high outcomes",
            formula="y ~ x + c",
            model="gaussian",
            truth={"x": 1.0, "c": 0.0},
            draw=partial(draw_collinear, n),
        ),
        "treatment": Study(
            title="start-stop rows, a treatment that starts",
            formula="Surv(start, time, y) ~ x + treated",
            model="cox",
            truth={"x": 0.8, "treated": 0.0},
            draw=partial(draw_treatment, n),
            options={"id": "id"},
        ),
        "survey": Study(
            title="weights that predict who is missing",
            formula="y ~ x + c + d",
            model="gaussian",
            truth={"x": 0.27, "d": 0.0},
            draw=partial(draw_survey, n),
            options={"sweights": "weight"},
        ),
    }
    return {f"{name}-{n}": replace(study, title=f"{study.title}, n = {n:,}") for name, study in studies.items()}


STUDIES |= clinical(300) | clinical(1000)
