"""The tables that flags ask of a result, besides its coefficients."""

from typing import Any

import mami
from mami.errors import MamiError

# By each flag that refines an answer or a plot, the flags that it needs one of.
_NEEDS = {
    "values": ("effect",),
    "effect_B": ("effect",),
    "validate_B": ("validate",),
    "times": ("predict",),
    "reference": ("predict",),
    "time": ("effect", "validate", "validate_on", "plot"),
    "term": ("plot",),
}
REPEATING = ("seed", "ncores", "X_org", "imputer")
ANSWER_FLAGS = ("tests", "selection_frequency", "effect", "predict", "validate", "validate_on", "missing_table")


def check_questions(asked: dict[str, Any]) -> None:
    if asked.get("plot") == "survival" and "predict" not in asked:
        raise MamiError("--plot survival draws a curve for each row of a file. Name it with --predict.")
    for flag, needs in _NEEDS.items():
        if flag in asked and not any(asked.get(name) for name in needs):
            wanted = " or ".join(f"--{name}" for name in needs)
            raise MamiError(f"--{flag} goes with {wanted}.".replace("_", "-"))


def answer_names(asked: dict[str, Any]) -> list[str]:
    return [name for name in ANSWER_FLAGS if asked.get(name)]


def answer(name: str, result: "mami.Result", asked: dict[str, Any], repeating: dict[str, Any]) -> Any:
    """Put one question to the result. `repeating` holds the arguments with which resamples are analysed."""
    which = asked.get("which")
    time = asked.get("time")
    if name == "tests":
        return result.tests()
    if name == "selection_frequency":
        if result.selection_frequency is None:
            raise MamiError("this result selects no model. Use the default method, or MS.criterion.")
        return result.selection_frequency
    if name == "effect":
        resampling = {}
        if "effect_B" in asked:
            resampling = {"B": asked["effect_B"], **repeating}
        return result.effect(asked["effect"], asked.get("values"), time=time, which=which, **resampling)
    if name == "predict":
        return result.predict(asked["predict"], which=which, times=asked.get("times"), reference=asked.get("reference"))
    if name == "validate":
        return result.validate(B=asked.get("validate_B"), time=time, which=which, **repeating)
    if name == "validate_on":
        return result.validate(asked["validate_on"], time=time, which=which)
    return result.missing_table(asked["missing_table"], per=asked.get("per"))
