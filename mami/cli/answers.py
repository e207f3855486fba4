"""The tables that flags ask of a result, besides its coefficients."""

from typing import Any

import mami
from mami.cli.flags import Asked, compared_values, dashed
from mami.cli.reading import with_identifier
from mami.errors import MamiError
from mami.inputs.sources import one_frame
from mami.inputs.table import level_label

# By each flag that refines an answer or a plot, the flags that it needs one of.
_NEEDS = {
    "values": ("effect", "contrast", "plot"),
    "effect_B": ("effect", "contrast"),
    "validate_B": ("validate",),
    "times": ("predict", "equation"),
    "reference": ("predict",),
    "time": ("effect", "validate", "validate_on", "plot"),
    "term": ("plot",),
    "by": ("effect", "contrast", "describe", "plot"),
    "scale": ("effect",),
    "pairs": ("contrast",),
    "shift_where": ("shift",),
}
# By flag: an attribute that only some results have, and what gives one.
_ATTRIBUTES = {
    "selection_frequency": ("selection_frequency", "selects no model. Use the default method, or MS.criterion"),
    "conditional": ("coefficients_conditional", "averages no models by a criterion. Use the default method"),
    "steps": ("steps", "took no steps. Use --method MS.pooled"),
    "variance_components": ("variance_components", "has no random effects. Add them as in (1 | id)"),
}
REPEATING = ("seed", "ncores", "X_org", "imputer")
ANSWER_FLAGS = (
    *("describe", "tests", "proportional", *_ATTRIBUTES, "effect", "contrast"),
    *("predict", "equation", "validate", "validate_on", "missing_table"),
)


def check_questions(given: dict[str, Any]) -> None:
    if given.get("plot") == "survival" and not {"predict", "by"} & set(given):
        raise MamiError("--plot survival draws a curve for each row of a file (--predict), or for each group (--by).")
    for flag, needs in _NEEDS.items():
        if flag in given and not any(given.get(name) for name in needs):
            raise MamiError(f"{dashed(flag)} goes with {' or '.join(map(dashed, needs))}.")


def answer_names(given: dict[str, Any]) -> list[str]:
    return [name for name in ANSWER_FLAGS if given.get(name)]


def answer(name: str, result: "mami.Result", asked: Asked) -> Any:
    """Put one question to the result."""
    value = asked.use(name)[name]
    if name in _ATTRIBUTES:
        attribute, lack = _ATTRIBUTES[name]
        if getattr(result, attribute) is None:
            raise MamiError(f"this result {lack}.")
        return getattr(result, attribute)
    if name == "describe":
        return result.describe(**asked.use("by", "labels", "digits"))
    if name == "tests":
        return result.tests()
    if name == "proportional":
        return result.tests(kind="proportional")
    if name == "effect":
        return result.effect(value, **_comparison(value, result, asked), **asked.use("time", "scale"))
    if name == "contrast":
        return result.contrast(value, **_comparison(value, result, asked), **asked.use("pairs", "report_exp"))
    if name == "predict":
        return result.predict(new_patients(result, asked), **asked.use("which", "times", "reference"))
    if name == "equation":
        return result.equation(**asked.use("which", "times"))
    if name == "validate":
        return result.validate(B=asked.use("validate_B").get("validate_B"), **asked.use("time", "which", *REPEATING))
    if name == "validate_on":
        return result.validate(value, **asked.use("time", "which"))
    return result.missing_table(value, **asked.use("per", "labels"))


def new_patients(result: "mami.Result", asked: Asked) -> Any:
    """The rows of --predict under their identifier."""
    frame = one_frame(asked.use("predict")["predict"], "--predict")
    return with_identifier(frame, result._fitted.coding.model.predictors)


def values_of(column: str, result: "mami.Result", asked: Asked) -> dict[str, Any]:
    """The argument `values`, if it was given. A factor's levels stay as they were typed."""
    if "values" not in asked.use("values"):
        return {}
    known = result._fitted.tables[0].get(column)
    levels = {level_label(level): level for level in known.levels} if known else {}
    return {"values": compared_values(asked["values"], levels)}


def _comparison(column: str, result: "mami.Result", asked: Asked) -> dict[str, Any]:
    arguments = values_of(column, result, asked) | asked.use("which", "by")
    if asked.use("effect_B"):
        arguments |= {"B": asked["effect_B"], **asked.use(*REPEATING)}
    return arguments
