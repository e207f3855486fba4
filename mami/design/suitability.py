"""Refuses a model whose outcome, roles or options do not suit its family."""

from mami.design.expression import Call, Expression, Name, deparse, names_in
from mami.design.terms import FullModel, Term, family_with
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
        able = either([name for name in FAMILIES if family_with(name, model.strata).can(Capability.STRATA)])
        raise MamiError(
            f"Strata ({listing(model.strata)}) need {able}. Otherwise make a few large ones a factor, and give many "
            "small ones, such as matched sets or patients, as id."
        )
    if model.has_matched_sets and (model.robust or model.firth or model.group is not None):
        raise MamiError(
            f"strata({', '.join(model.strata)}) makes this {family.words.regression}, which allows for the sets "
            "already, and does not go with id, robust, sweights, survey_strata or firth. Remove those, or the strata."
        )
    if model.robust:
        require(family, Capability.ROBUST, "robust=True, which sweights, survey_strata and cluster() imply,")
    if model.firth:
        require(family, Capability.FIRTH, "firth=True")
        if model.robust or model.group is not None:
            raise MamiError("firth=True does not go with id, robust or sweights. Remove one of them.")
    if model.cause is not None or model.censored is not None:
        require(family, Capability.CAUSES, "cause= or censored=")
        if model.coded_outcome is None:
            raise MamiError("cause= and censored= name values of the event. Give it, as in Surv(time, event).")
    _check_groups(model)
    in_model = [name for name in model.auxiliary if name in model.columns]
    if in_model:
        raise MamiError(
            f"auxiliary: {listing(in_model)} is a column of the model, which the imputer uses anyway. "
            "List only columns that the model leaves out."
        )
    for term in model.terms:
        _refuse_outcome_in_term(model, term)
    for special in (*(Call("offset", (one,)) for one in model.offsets), Call("strata", tuple(map(Name, model.strata)))):
        _refuse_outcome_in_term(model, Term((special,)))
    if not model.terms and (not model.has_constant or model.has_matched_sets):
        refuse_empty_model(model)


def refuse_empty_model(model: FullModel) -> None:
    if not model.terms:
        raise MamiError(
            "The model has no covariate, so there is nothing to average or select. Keep at least one, or for a pooled "
            "mean, prevalence or survival curve use mami() with method='full'."
        )


def _refuse_outcome_in_term(model: FullModel, term: Term) -> None:
    """A term may share some columns with the outcome, as a baseline value does, and may use the start or the trials."""
    used = {name for variable in term.variables for name in _columns_beside_trials(model, variable)}
    for outcome in model.outcomes:
        names = names_in(outcome)
        if not names or outcome == model.outcome_in_role("start") or not used.issuperset(names):
            continue
        label = ":".join(deparse(variable, quoted=False) for variable in term.variables)
        advice = "Remove it from the covariates."
        if outcome == model.outcome_in_role("time"):
            advice += " For an effect that changes with time, write x + x:period(180, 360)."
        raise MamiError(
            f"{listing(names)} is both outcome and covariate: the term {label} would predict the outcome from itself. "
            f"{advice}"
        )


def _columns_beside_trials(model: FullModel, expression: Expression) -> list[str]:
    if not isinstance(expression, Call):
        return names_in(expression)
    if model.has_trials and expression.function == "+" and set(expression.arguments) == set(model.outcomes):
        return []
    return [name for operand in expression.operands for name in _columns_beside_trials(model, operand)]


def _check_groups(model: FullModel) -> None:
    family = model.family_record
    if model.frailty and (model.group is None or family.grouping(frailty=True) is None):
        able = [name for name, other in FAMILIES.items() if other.grouping(frailty=True) is not None]
        raise MamiError(f"frailty=True needs {either(able)} and id=, the column that names the groups.")
    if model.random_slopes or model.subgroup is not None:
        asked = "A random slope" if model.random_slopes else f"Nesting ({model.subgroup} in {model.group})"
        if not family.can(Capability.RANDOM_SLOPES) or model.robust:
            raise MamiError(
                f"{asked} needs {either(families_that_can(Capability.RANDOM_SLOPES))} without robust errors. "
                f"Otherwise use id={model.group!r} with robust=True, whose errors allow for any likeness within it."
            )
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
