"""The selected model as a statsmodels or lifelines fit, for their diagnostics."""

from typing import Any

import numpy as np
import pandas as pd

from mami.checks import whole
from mami.design.expression import deparse
from mami.design.matrix import Design
from mami.errors import MamiError, import_extra
from mami.results.evidence import Evidence


def refit(evidence: Evidence, imputation: Any) -> Any:
    setup = evidence.setup
    if whole("imputation, counted from 1,", imputation, 1) > setup.M:
        raise MamiError(f"imputation={imputation}, but they run from 1 to {setup.M}.")
    index = int(imputation) - 1
    columns, design = evidence.estimates[index].selected_columns, evidence.coding.design(evidence.tables[index])
    if columns is None:
        raise MamiError(f"refit() needs an ordinary selected model, which this {setup.method} result does not have.")
    if design.layout.outcome_count > 1:
        raise _no_such_model("a regression of several outcomes with diagnostics")
    if not columns.any():
        raise MamiError(
            f"The model selected in imputation {imputation} has no coefficient, so there is nothing to refit."
        )
    x = pd.DataFrame(design.x[columns].T, columns=np.array(design.layout.labels)[columns])
    if design.family == "cox":
        return _cox(design, x, breslow=setup.criterion == "BIC+")
    return _regression(design, x, reml=setup.r_compat)


def _no_such_model(model: str) -> MamiError:
    return MamiError(f"Neither statsmodels nor lifelines has {model}, so refit() cannot return this one.")


def _regression(design: Design, x: pd.DataFrame, reml: bool) -> Any:
    weighted = design.layout.model.weights is not None
    if design.groups is not None and (design.family != "gaussian" or weighted):
        raise _no_such_model(f"a {'weighted ' * weighted}{design.family} random-intercept model by maximum likelihood")
    sm = import_extra("statsmodels.api", "statsmodels", "refit()")
    y = pd.Series(design.y, name=deparse(design.layout.model.outcomes[0], quoted=False))
    if design.groups is not None:
        return sm.MixedLM(y - design.offset, x, design.groups).fit(reml=reml)
    if design.family == "gaussian":
        return (sm.WLS(y - design.offset, x, design.weights) if weighted else sm.OLS(y - design.offset, x)).fit()
    family = sm.families.Binomial() if design.family == "binomial" else sm.families.Poisson()
    return sm.GLM(y, x, family, offset=design.offset, freq_weights=design.weights if weighted else None).fit()


def _cox(design: Design, x: pd.DataFrame, breslow: bool) -> Any:
    """lifelines where it has the model: it lacks offsets and Breslow's ties, and statsmodels lacks weights."""
    model = design.layout.model
    if model.frailty:
        raise _no_such_model("a Cox model with a shared frailty")
    if breslow or model.offsets:
        if model.weights is not None:
            raise _no_such_model("a weighted Cox model with an offset or Breslow's ties")
        sm = import_extra("statsmodels.api", "statsmodels", "refit()")
        ties = "breslow" if breslow else "efron"
        return sm.PHReg(design.y, x, design.event, strata=design.strata, offset=design.offset, ties=ties).fit(
            design.groups
        )
    lifelines = import_extra("lifelines", "lifelines", "refit() of a Cox model")
    frame, roles = x.copy(), {}
    for role, name, values in (
        ("duration_col", deparse(model.outcomes[0], quoted=False), design.y),
        ("event_col", deparse(model.outcomes[1], quoted=False), design.event),
        ("weights_col", model.weights, design.weights),
        ("strata", ", ".join(model.strata), design.strata),
        ("cluster_col", model.group, design.groups),
    ):
        if name:
            roles[role] = f"{name} ({role})" if name in frame else name
            frame[roles[role]] = values
    robust = design.groups is not None or bool((design.weights % 1).any())
    return lifelines.CoxPHFitter().fit(frame, robust=robust, **roles)
