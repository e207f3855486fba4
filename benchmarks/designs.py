"""The simulated studies of `benchmarks.coverage`: how each is drawn, what goes missing, and the truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

N = 500
Draw = Callable[[np.random.Generator], tuple[pd.DataFrame, dict[str, np.ndarray]]]


@dataclass(frozen=True, kw_only=True)
class Study:
    """`draw` gives the complete data and, by column, the rows in which it goes missing."""

    title: str
    formula: str
    model: str
    truth: dict[str, float]
    draw: Draw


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
    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        frame = normals(rng, "abc")
        link = 0.5 * frame.a + 0.5 * frame.b + slope * frame.a * frame.b
        return with_outcome(frame, link, model, rng), at_random(rng, a=1 / 3, b=1 / 5)

    truth = {"a": 0.5, "b": 0.5, "a:b": slope}
    return Study(title=f"{model}, a product", formula="y ~ a * b + c", model=model, truth=truth, draw=draw)


def draw_square(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    frame = normals(rng, "abc")
    link = 0.5 * frame.a + 0.5 * frame.b + 0.25 * frame.a**2
    return with_outcome(frame, link, "gaussian", rng), at_random(rng, a=1 / 3)


def draw_hazard(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    frame = normals(rng, "abc")
    return with_outcome(frame, frame.a + 0.5 * frame.b, "cox", rng), at_random(rng, a=1 / 3)


def draw_skewed(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    frame = normals(rng, "abc")
    frame = with_outcome(frame, 0.5 * frame.a + 0.5 * frame.b, "gaussian", rng)
    return frame.assign(a=np.exp(frame.a)), at_random(rng, a=1 / 3)


def draw_factor(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    frame = normals(rng, "ac")
    level = np.argmax(np.outer(frame.a, [0, 0.3, -0.3]) + rng.gumbel(size=(N, 3)), axis=1)
    link = np.array([0, 0.6, -0.6])[level] + np.array([0.5, 1.1, -0.1])[level] * frame.a
    frame["f"] = pd.Categorical.from_codes(level, ["u", "v", "w"])
    return with_outcome(frame, link, "gaussian", rng), at_random(rng, a=1 / 3, f=1 / 5)


def draw_groups(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """100 groups of five, a third of which lack their covariate."""
    group = np.arange(N) // 5
    frame = normals(rng, "bc").assign(group=group, a=rng.normal(size=N // 5)[group])
    link = 0.6 * frame.a + 0.5 * frame.b + 0.7 * rng.normal(size=N // 5)[group]
    return with_outcome(frame, link, "gaussian", rng), {"a": (rng.random(N // 5) < 1 / 3)[group]}


def weak_effect(model: str, strong: float, weak: float) -> Study:
    """300 rows. The weak effect is about two standard errors; a, b and c go missing more often at high y and d."""

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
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
