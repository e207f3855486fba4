"""Former home of these functions."""

from mami.design.sample import crossed_codes, groups_of, strata_of, survey_strata_of

__all__ = ["crossed_codes", "groups_of", "strata_of", "survey_strata_of"]
