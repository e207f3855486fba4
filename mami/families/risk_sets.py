from mami.families.cox.risk_sets import risk_sets  # noqa: F401
