"""A Cox model in lifelines, or where that lacks it (offsets, Breslow's ties) in statsmodels, which lacks weights."""

from typing import Any

import pandas as pd

from mami.errors import import_extra
from mami.families.cox.risk_sets import EVENT, TIME
from mami.families.observations import Observations
from mami.families.refitting import no_such_model, statsmodels
from mami.numerics.likelihood import Procedure


def _suits_lifelines(observed: Observations, procedure: Procedure) -> bool:
    return procedure.ties == "Efron" and not observed.specification.has_offset


def refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    if observed.specification.frailty:
        raise no_such_model("a Cox model with a shared frailty")
    if _suits_lifelines(observed, procedure):
        lifelines = import_extra("lifelines", "lifelines", "refit() of a Cox model")
        frame, roles = refit_frame(observed, x, procedure)
        return lifelines.CoxPHFitter().fit(frame, robust=procedure.sandwich, **roles)
    if observed.specification.weight_name is not None:
        raise no_such_model("a weighted Cox model with an offset or Breslow's ties")
    model = statsmodels().PHReg(
        observed.outcomes[TIME],
        x,
        observed.outcomes[EVENT],
        strata=observed.strata,
        offset=observed.offset,
        ties=str(procedure.ties).lower(),
    )
    return model.fit(observed.groups)


def refit_frame(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> tuple[pd.DataFrame, dict[str, str]]:
    """The data, and lifelines' arguments that name its columns' roles."""
    if not _suits_lifelines(observed, procedure):
        return x, {}
    specification = observed.specification
    frame = x.copy()
    roles = {}
    for role, name, values in (
        ("duration_col", specification.outcome_names[0], observed.outcomes[TIME]),
        ("event_col", specification.outcome_names[1], observed.outcomes[EVENT]),
        ("weights_col", specification.weight_name, observed.weights),
        ("strata", ", ".join(specification.strata_names), observed.strata),
        ("cluster_col", specification.group_name, observed.groups),
    ):
        if not name:
            continue
        if name in frame:
            name = f"{name} ({role})"
        roles[role] = name
        frame[name] = values
    return frame, roles
