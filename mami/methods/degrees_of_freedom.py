"""The degrees of freedom that the data would give if nothing were missing."""

from mami.design.matrix import Design
from mami.methods.method import Settings


def complete_df(design: Design) -> int:
    """The full model's residual degrees of freedom: the family's sample size, less the coefficients."""
    return design.layout.family.sample_size(design) - int((~design.layout.spare).sum())


def design_df(design: Design) -> int:
    """Those of a sandwich: the clusters, or else the rows, less the survey's strata."""
    units = design.n
    if design.groups is not None:
        units = int(design.groups.max()) + 1
    strata = 1
    if design.survey_strata is not None:
        strata = int(design.survey_strata.max()) + 1
    return units - strata


def small_sample_df(design: Design, settings: Settings) -> int | None:
    """Whichever of the two a pooled test allows for; None for neither."""
    if design.layout.model.robust:
        return max(design_df(design), 1)
    if settings.df == "rubin":
        return None
    return max(complete_df(design), 1)
