"""The proportional hazards model."""

from mami.families.cox import partial
from mami.families.cox.partial import evaluate  # noqa: F401
from mami.families.cox.risk_sets import risk_sets as _risk_sets


def sorted_data(design, x, breslow):
    return partial.sorted_data(design, x, _risk_sets(design, breslow))
