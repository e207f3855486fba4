"""Refuses a model whose outcome, roles or options do not suit its family."""

from mami.design.expression import deparse, names_in
from mami.design.terms import FullModel, unwrapped
from mami.errors import MamiError, listing
from mami.families.family import Capability, Family
from mami.families.registry import FAMILIES, families_that_can, families_written_with


def either(names: list[str]) -> str:
    """Advice such as "model='binomial' or 'poisson'"."""
    return f"model={' or '.join(map(repr, names))}"


def wrong_outcome(family: Family, found: str) -> MamiError:
    forms = " or ".join(map(str, family.outcome.forms))
    usual = family.outcome.forms[0]
    if len(usual.roles) == 2:
        return MamiError(
            f"model={family.name!r} needs two outcome columns, {' and '.join(usual.roles)}, but got {found}. "
            f"Give outcome={list(usual.roles)}, or in the formula {forms}."
        )
    return MamiError(
        f"model={family.name!r} takes {forms}, but got {found}. "
        f"For time and event use {either(families_written_with('Surv'))}."
    )


def require(family: Family, capability: Capability, asked: str) -> None:
    if not family.can(capability):
        able = either(families_that_can(capability))
        raise MamiError(f"{asked} does not go with model={family.name!r}. It needs {able}.")


def check_model(model: FullModel) -> None:
    family = model.family_record
    if model.form is None:
        raise wrong_outcome(family, listing(map(deparse, model.outcomes)) or "none")
    if model.strata and not family.can(Capability.STRATA):
        able = either(families_that_can(Capability.STRATA))
        raise MamiError(f"Strata ({listing(model.strata)}) need {able}. Otherwise make them factors.")
    if model.robust:
        require(family, Capability.ROBUST, "robust=True, which sweights, survey_strata and cluster() imply,")
    if model.firth:
        require(family, Capability.FIRTH, "firth=True")
        if model.robust or model.group is not None:
            raise MamiError("firth=True does not go with id, robust or sweights. Remove one of them.")
    _check_groups(model)
    if not model.terms:
        raise MamiError("The model has no covariate, so there is nothing to average or select. Keep at least one.")
    outcomes = set(map(unwrapped, model.outcomes))
    for variable in model.variables:
        if unwrapped(variable) in outcomes:
            raise MamiError(
                f"{listing(names_in(variable))} is both outcome and covariate. Remove it from the covariates."
            )


def _check_groups(model: FullModel) -> None:
    family = model.family_record
    if model.frailty and (model.group is None or family.grouping(frailty=True) is None):
        able = [name for name, other in FAMILIES.items() if other.grouping(frailty=True) is not None]
        raise MamiError(f"frailty=True needs {either(able)} and id=, the column that names the groups.")
    if model.frailty and model.robust:
        raise MamiError("frailty=True does not go with robust, sweights or survey_strata. Remove one of them.")
    if model.group is None or model.grouping is not None:
        return
    if family.grouping(robust=True) is not None:
        advice = "Add robust=True, for errors that allow for the groups."
    else:
        able = [name for name, other in FAMILIES.items() if other.grouping(robust=model.robust) is not None]
        advice = f"Groups need {either(able)}; to ignore them would make the confidence intervals too narrow."
    raise MamiError(f"id ({model.group!r}) does not go with model={family.name!r} as it stands. {advice}")
