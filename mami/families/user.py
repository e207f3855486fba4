"""The families of `model=` a function. All that we know of such a model is its outcome and its columns."""

from dataclasses import replace

import numpy as np

from mami.arrays import Floats
from mami.families.cox.likelihood import event_count
from mami.families.cox.outcome import SURVIVAL
from mami.families.family import Family, Words
from mami.families.links import IDENTITY
from mami.families.observations import Observations
from mami.families.outcome import DistinctValues, Form, Outcome
from mami.families.prediction import refused
from mami.numerics.likelihood import EXAMPLE_DATA, Likelihood, Variant

_NO_PREDICTION = (
    "With model= a function, only the coefficients are known, and not what they predict. Use a family by name; or fit "
    "your function to each imputation and pool its predictions with the imputations' pool()."
)


def _described(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The likelihood's size and its aliased columns. Only the user's function can evaluate it."""
    return Likelihood(
        evaluate=NotImplemented,
        data=EXAMPLE_DATA,
        start=np.zeros(len(x)),
        gram=lambda: x @ x.T / observed.n,
        constant=0.0,
        size=observed.n,
    )


def _levels(seen: DistinctValues) -> tuple[str, ...] | None:
    return seen.labels if seen.is_factor else None


FUNCTION = Family(
    name="function",
    words=Words(
        title="User-defined", regression="a user-defined regression", ratio=None, ratio_letters=None, prediction="mean"
    ),
    outcome=Outcome(
        kind="continuous",
        forms=(Form(("outcome",)),),
        check_values=lambda written: written.require_variation(0),
        coded_role="outcome",
        levels=_levels,
    ),
    likelihood=_described,
    rows=None,
    link=IDENTITY,
    predictions=(refused(_NO_PREDICTION),),
    t_intervals=True,
)
SURVIVAL_FUNCTION = replace(
    FUNCTION,
    name="survival function",
    words=replace(FUNCTION.words, subject="for the time to an event ({columns})"),
    outcome=replace(SURVIVAL, forms=SURVIVAL.forms[:1]),
    constant="baseline",
    events=event_count,
    t_intervals=False,
)
FUNCTION_FAMILIES = {family.name: family for family in (FUNCTION, SURVIVAL_FUNCTION)}
