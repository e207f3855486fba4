"""What the families share in handing a selected model to statsmodels."""

from types import ModuleType
from typing import Any

import pandas as pd

from mami.errors import MamiError, import_extra
from mami.families.observations import Observations


def no_such_model(model: str) -> MamiError:
    return MamiError(f"Neither statsmodels nor lifelines has {model}, so refit() cannot return this one.")


def statsmodels() -> ModuleType:
    return import_extra("statsmodels.api", "statsmodels", "refit()")


def named_outcome(observed: Observations) -> pd.Series:
    return pd.Series(observed.y, name=observed.specification.outcome_names[0])


def has_random_effect(observed: Observations) -> bool:
    return observed.groups is not None and not observed.specification.robust


def refit_glm(observed: Observations, x: pd.DataFrame, distribution: Any, **options: Any) -> Any:
    """`distribution` is one of statsmodels' families."""
    if has_random_effect(observed):
        raise no_such_model("a generalised linear random-intercept model by maximum likelihood")
    if observed.specification.firth:
        raise no_such_model("Firth's penalty")
    if observed.specification.weight_name is not None:
        options["freq_weights"] = observed.weights
    return statsmodels().GLM(named_outcome(observed), x, distribution, offset=observed.offset, **options).fit()
