"""A Cox model in lifelines, or where that lacks it (offsets, Breslow's ties) in statsmodels, which lacks weights."""

from typing import Any

import pandas as pd

from mami.errors import import_extra
from mami.families.cox.risk_sets import CAUSE, EVENT, START, TIME, time_tolerance
from mami.families.observations import Observations
from mami.families.refitting import no_such_model, statsmodels
from mami.numerics.likelihood import Procedure


def _has_entry(observed: Observations) -> bool:
    return len(observed.outcomes) > START


def _suits_lifelines(observed: Observations, procedure: Procedure) -> bool:
    return procedure.ties == "Efron" and not observed.specification.has_offset


def refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    if observed.specification.frailty:
        raise no_such_model("a Cox model with a shared frailty")
    if observed.specification.periods:
        raise no_such_model("a Cox model with period()")
    if procedure.firth:
        raise no_such_model("Firth's penalty")
    if _suits_lifelines(observed, procedure):
        lifelines = import_extra("lifelines", "lifelines", "refit() of a Cox model")
        frame, roles = refit_frame(observed, x, procedure)
        return lifelines.CoxPHFitter().fit(frame, robust=procedure.sandwich and not _has_entry(observed), **roles)
    if observed.specification.weight_name is not None:
        raise no_such_model("a weighted Cox model with an offset or Breslow's ties")
    entry = None
    if _has_entry(observed):  # statsmodels has a row at risk at its very start
        entry = observed.outcomes[START] + time_tolerance(observed.outcomes[TIME])
    model = statsmodels().PHReg(
        observed.outcomes[TIME],
        x,
        1.0 * (observed.outcomes[EVENT] == CAUSE),
        entry=entry,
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
    names = specification.outcome_names
    if len(names) == 1:
        names = (*names, "event")
    columns = [
        ("duration_col", names[-2], observed.outcomes[TIME]),
        ("event_col", names[-1], 1.0 * (observed.outcomes[EVENT] == CAUSE)),
        ("weights_col", specification.weight_name, observed.weights),
        ("strata", ", ".join(specification.strata_names), observed.strata),
    ]
    if _has_entry(observed):  # lifelines has no sandwich with entry times
        columns.append(("entry_col", names[0], observed.outcomes[START]))
    else:
        columns.append(("cluster_col", specification.group_name, observed.groups))
    frame = x.copy()
    roles = {}
    for role, name, values in columns:
        if not name:
            continue
        if name in frame:
            name = f"{name} ({role})"
        roles[role] = name
        frame[name] = values
    return frame, roles
