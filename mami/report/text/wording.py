"""The words that printouts, tables, plots and the methods paragraph share."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mami.design.expression import deparse
from mami.design.sample import Sample, strata_of, subgroups_of
from mami.errors import counted
from mami.families.firth import FIRTH
from mami.literature import Source
from mami.methods.method import DEFAULT_P_CRIT
from mami.report.text.naming import Names
from mami.report.text.rounding import count_text
from mami.results import frames
from mami.results.fitted import AVERAGING, FULL, SELECTION, UNADJUSTED, FittedAnalysis, Setup, remembered

OPTIMAL_WEIGHTS = {"MMA": "Mallows", "JMA": "jackknife"}
LEAST_SKIPPED_WEIGHT = 1e-4  # less cannot show in the printed digits
_TITLES = {UNADJUSTED: "Unadjusted", FULL: "Full model", SELECTION: "Selected model", AVERAGING: "Averaged model"}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def and_joined(items: Sequence[str], most: int = 30) -> str:
    """'a, b and c', cutting a long list short."""
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def scale_name(fitted: FittedAnalysis, ratio: bool) -> str:
    """'odds ratio', 'log odds ratio' or 'coefficient'."""
    name = fitted.words.ratio if _are_ratios(fitted) else None
    if ratio:
        return name or "exponentiated coefficient"
    if name is None:
        return "coefficient"
    return f"log {name}"


def scale_plural(fitted: FittedAnalysis, ratio: bool) -> str:
    """'odds ratios', or 'log ratios of means'."""
    head, of, rest = scale_name(fitted, ratio).partition(" of ")
    return f"{head}s{of}{rest}"


def ratio_letters(fitted: FittedAnalysis) -> str:
    return (_are_ratios(fitted) and fitted.words.ratio_letters) or "exp(b)"


def _are_ratios(fitted: FittedAnalysis) -> bool:
    """An intercept alone is odds or a rate, and no ratio; so is each level of the first factor without an intercept."""
    coding = fitted.coding
    if coding.model.has_constant:
        return bool(coding.model.terms)
    terms = zip(coding.model.terms, coding.first_levels, strict=True)
    return not any(term.is_categorical and not any(firsts) for term, firsts in terms)


def level_text(setup: Setup) -> str:
    return f"{100 * setup.CI:g}%"


def estimator_title(setup: Setup, name: str) -> str:
    if name == SELECTION and setup.method in ("LASSO", "LAE"):
        return capitalised(penalty_name(setup))
    return _TITLES[FULL if name == SELECTION and setup.method == "full" else name]


def penalty_name(setup: Setup) -> str:
    return {1: "LASSO", 0: "ridge"}.get(setup.get("alpha", 1), "elastic net")


def importance_name(fitted: FittedAnalysis) -> str:
    if frames.is_posterior(fitted):
        return "posterior effect probability"
    return "variable importance"


def uses_bayes_factors(fitted: FittedAnalysis) -> bool:
    return fitted.criterion is not None and fitted.criterion.is_bayes_factor


def criterion_words(fitted: FittedAnalysis) -> str:
    assert fitted.criterion is not None
    return fitted.criterion.in_words(fitted.setup.kfold)


def is_stepwise(fitted: FittedAnalysis) -> bool:
    criterion = fitted.criterion
    return fitted.setup.method == "MS.criterion" and criterion is not None and criterion.selects_stepwise


def is_window(fitted: FittedAnalysis) -> bool:
    return fitted.criterion is not None and fitted.criterion.is_window


def has_interactions(fitted: FittedAnalysis) -> bool:
    terms = fitted.coding.model.terms
    return any(term.contains(other) for term in terms if len(term.variables) > 1 for other in terms)


def shared_parts(fitted: FittedAnalysis, cite: Callable[[Source], str] | None = None) -> list[str]:
    """What all models have beside their terms, each to follow "have"; in full, if there is a way to `cite`."""
    model = fitted.coding.model
    parts = []
    if model.strata:
        parts.append(f"{'matched sets' if model.has_matched_sets else 'strata'} by {and_joined(model.strata)}")
    parts += [f"the offset {deparse(offset, quoted=False)}" for offset in model.offsets]
    if model.weights is not None:
        parts.append("sampling weights" if model.sampling else "analysis weights")
    if model.survey_strata:
        parts.append(f"survey strata by {model.survey_strata}")
    if model.robust and model.group is None:
        parts.append("robust errors")
    if not model.has_constant:
        parts.append("no intercept")
    if model.firth:
        parts.append("Firth's penalty" if cite is None else f"Firth's penalty on the likelihood {cite(FIRTH)}")
    grouping = fitted.grouping
    if grouping is None:
        return parts
    if cite is None:
        return [*parts, f"{grouping.words} by {model.group}"]
    part = f"{grouping.full_words} by {model.group}"
    if grouping.source is not None:
        part += f" {cite(grouping.source)}"
    if grouping.kind == "intercept":
        part += f", fitted by {fitted.procedure.estimation}"
    if grouping.kind == "cluster" and fitted.setup.r_compat and not model.robust:
        part += ", except after selection"
    return [*parts, part]


def people_noun(sample: Sample) -> str:
    """What `Sample.size` counts, in the plural."""
    if sample.has_unlinked_periods:
        return "periods of follow-up"
    if sample.model.outcome_in_role("start") is not None:
        return "people"
    return "trials" if sample.model.has_trials else "rows"


def size_text(sample: Sample, complete_cases: bool = False) -> str:
    """'227 observations', '103 people (172 periods of follow-up)' or '40 observations in 8 groups'."""
    noun = people_noun(sample)
    text = f"{sample.size:,} {noun}"
    if noun == "rows":
        text = counted(sample.size, "complete case" if complete_cases else "observation")
    elif complete_cases:
        text += " with complete data"
    if sample.has_several_rows_a_person:
        return f"{text} ({len(sample.rows):,} periods of follow-up)"
    if sample.model.has_trials:
        text += f" ({counted(len(sample.rows), 'row')})"
    nested = {"subgroup": subgroups_of(sample.model, sample.counted), "group": sample.clusters}
    if sample.model.has_matched_sets:
        nested = {"matched set": strata_of(sample.model, sample.counted)}
    for name, codes in nested.items():
        if codes is not None and noun != "people":
            text += f" in {counted(int(codes.max()) + 1, name)}"
    return text


def event_count(fitted: FittedAnalysis) -> list[str]:
    """'164 events' or '83 cases'; nothing if the outcome has none."""
    if fitted.setup.events is None:
        return []
    return [counted(fitted.setup.events, "case" if fitted.coding.model.has_matched_sets else "event")]


@remembered("sample sizes")
def sample_sizes(fitted: FittedAnalysis) -> list[str]:
    """'n = 227', '164 events', and the like."""
    setup = fitted.setup
    size = "n = " + size_text(fitted.sample, setup.missing_data == "CC").removesuffix(" observations")
    if setup.get("fweights") is not None:
        size += " (each row counted by its frequency weight)"
    return [size, *event_count(fitted)]


def exclusions(setup: Mapping[str, Any]) -> list[str]:
    """A sentence on `where`, and one on the rows without weight."""
    left_out = setup.get("left_out", {})
    sentences = []
    if setup.get("where") is not None:
        rows = counted(left_out.get("where", 0), "row")
        sentences.append(f"Only rows that met the condition {setup['where']} were analysed, which left out {rows}.")
    if "weight" in left_out:
        sentences.append(f"A weight of 0, or no trials, left out {counted(left_out['weight'], 'row')}.")
    return sentences


def candidate_count(fitted: FittedAnalysis, noun: str) -> str:
    """'32 models', or '3 to 5 models' where the imputations differ."""
    counts = [one.n_models for one in fitted.estimates if one.n_models is not None]
    if not counts:
        return f"{noun}s"
    if min(counts) < max(counts):
        return f"{min(counts):,} to {counted(max(counts), noun)}"
    return counted(max(counts), noun)


def is_stacked(setup: Setup) -> bool:
    """Whether one fit to all imputations takes the place of pooling."""
    return setup.get("lambda_choice") == "stacked" and setup.M > 1


def penalty_rule(setup: Setup) -> str:
    """How the LASSO's penalty was chosen, to follow "penalty"."""
    rule = f"chosen by {setup.kfold}-fold cross-validation"
    if setup.get("lambda_rule") == "1se":
        rule += " as the largest whose held-out loss was within one standard error of the least"
    return rule


def pooled_selection(setup: Setup) -> tuple[str, str]:
    """The name of selection by pooled tests, and its rule."""
    p_crit = setup.get("p_crit", DEFAULT_P_CRIT)
    if setup.get("direction") == "forward":
        return "forward selection", f"adding the term with the smallest p-value while that was at most {p_crit:g}"
    return "backward elimination", f"dropping the term with the largest p-value while that exceeded {p_crit:g}"


def model_prior(setup: Setup) -> str | None:
    """The prior on the models, in words; None if all candidates are equally probable beforehand."""
    prior = setup.get("model_prior")
    if isinstance(prior, Mapping):
        given = [f"{value:g} for {term}" for term, value in prior.items()]
        return f"a prior probability of {and_joined([*given, '0.5 for any other term'])}"
    if isinstance(prior, Real):
        return f"a prior probability of {prior:g} for each term"
    return "a beta-binomial prior on the number of terms" if prior == "beta-binomial" else None


def _weighing(fitted: FittedAnalysis) -> str:
    prior = model_prior(fitted.setup)
    words = criterion_words(fitted)
    if uses_bayes_factors(fitted):
        words = f"posterior probability under {words}"
    return words if prior is None else f"{words} (with {prior})"


def averaged_candidates(fitted: FittedAnalysis) -> str:
    """'the 32 candidate models', or those of them that `delta` or `confidence_set` kept."""
    setup = fitted.setup
    if setup.get("delta") is not None:
        criterion = "-2 log posterior probability" if uses_bayes_factors(fitted) else setup.criterion
        return f"the {candidate_count(fitted, 'model')} whose {criterion} was less than {setup.delta:g} above the best"
    if setup.get("confidence_set") is not None:
        return f"the {candidate_count(fitted, 'best model')} that held {100 * setup.confidence_set:g}% of the weight"
    return f"the {candidate_count(fitted, 'candidate model')}"


def how_selected(fitted: FittedAnalysis) -> str:
    setup = fitted.setup
    if setup.method == "MS.pooled":
        sign = "<=" if setup.get("direction") == "forward" else ">"
        p_crit = setup.get("p_crit", DEFAULT_P_CRIT)
        return f"{pooled_selection(setup)[0]} by pooled Wald tests, while p {sign} {p_crit:g}"
    if is_stacked(setup):
        return f"one fit to the stacked imputations, with the penalty {penalty_rule(setup)}"
    if setup.get("lambda_choice") == "common":
        return f"one penalty for all imputations, {penalty_rule(setup)}"
    if fitted.criterion is None:
        how = f"penalty {penalty_rule(setup)}"
    elif is_stepwise(fitted):
        how = f"stepwise selection by {_weighing(fitted)}"
    else:
        how = f"the best candidate by {_weighing(fitted)}"
    if setup.M > 1:
        return f"{how} in each imputation, a coefficient counting as 0 where it was left out"
    return how


def how_averaged(fitted: FittedAnalysis) -> str:
    setup = fitted.setup
    if is_window(fitted):
        return f"the {candidate_count(fitted, 'model')} in Occam's window, weighted by {criterion_words(fitted)}"
    if fitted.criterion is not None:
        return f"{averaged_candidates(fitted)}, weighted by {_weighing(fitted)}"
    if setup.method == "LAE":
        return f"{penalty_name(setup)} estimates averaged over their penalties"
    models = "all subsets" if setup.get("model_subset") == "all" else "nested models"
    return f"{OPTIMAL_WEIGHTS[setup.method]} weights over {models}"


def strata_remark(fitted: FittedAnalysis) -> list[str]:
    """The one case in which not every model is stratified."""
    model = fitted.coding.model
    if model.strata and not model.has_matched_sets and is_window(fitted) and fitted.setup.r_compat:
        return ["In Occam's window, as in R MAMI, the strata were instead a factor that could be dropped."]
    return []


def further_figures(fitted: FittedAnalysis) -> dict[str, float]:
    """The parameters beside the coefficients, as means over the imputations, by their names in a sentence."""
    names = {"overdispersion": "overdispersion c", "design_effect": "design effect c"}
    if fitted.grouping is not None:
        names["variance_component"] = f"variance of the {fitted.grouping.effect_name}"
    figures = {name: fitted.mean_of(field) for field, name in names.items()}
    return {name: value for name, value in figures.items() if value is not None} | fitted.parameters


def replicates_sentence(B: int) -> str:
    return f"Each of B = {B:,} bootstrap samples repeated any imputation and the choice of model."


def cause_names(fitted: FittedAnalysis, names: Names) -> list[str]:
    """'event = 1', for the cause that is shown and then for any that compete with it."""
    outcome = fitted.coding.model.coded_outcome
    name = "" if outcome is None else deparse(outcome, quoted=False)
    return [f"{names.column(name)} = {names.level(name, cause)}" for cause in fitted.coding.layout.causes]


@remembered("outcome's levels")
def _level_counts(fitted: FittedAnalysis) -> list[float]:
    codes = np.concatenate([design.y for design in fitted.designs()]).astype(np.int64)
    return list(map(float, np.bincount(codes, minlength=len(fitted.coding.outcome_levels)) / fitted.setup.M))


def outcome_remarks(fitted: FittedAnalysis, names: Names) -> list[str]:
    """What the outcome's coding leaves unsaid: which level the others are compared with, or which cause is shown."""
    if any(names.blocks) and names.outcome_levels:
        counts = _level_counts(fitted)
        first, *others = (
            f"{name} (n = {count_text(n)})" for name, n in zip(names.outcome_levels.values(), counts, strict=True)
        )
        return [
            f"For {names.outcomes[0]}, {and_joined(others)} {'are each' if others[1:] else 'is'} compared with {first}."
        ]
    if not fitted.coding.layout.causes:
        return []
    event, *others = cause_names(fitted, names)
    return [f"Events are those with {event}" + (f"; those with {' or '.join(others)} compete." if others else ".")]
