"""The sentences of the methods paragraph on how models were averaged or selected."""

import math
from collections.abc import Callable
from numbers import Real

from mami.checks import as_list
from mami.families.family import Capability
from mami.literature import Source
from mami.report.text import wording
from mami.report.text.citation import short_reference
from mami.report.text.naming import Names
from mami.report.text.sources import SOURCES
from mami.report.text.wording import and_joined, capitalised
from mami.results.fitted import AVERAGING, FittedAnalysis

_DEFAULT_RESAMPLES = 100
_SHARES = {"restricted": "half", "very restricted": "a quarter"}


class MethodsWriter:
    """The analysis, its readable names, and the keys of the sources that have been cited so far."""

    def __init__(self, fitted: FittedAnalysis, names: Names) -> None:
        self.fitted = fitted
        self.setup = fitted.setup
        self.names = names
        self.cited: list[str] = []

    def cite(self, *sources: Source | str) -> str:
        """'(Cox 1972; Rubin 1987)', from sources or their keys."""
        keys = [source if isinstance(source, str) else source.key for source in sources]
        self.cited += keys
        return f"({'; '.join(short_reference(SOURCES[key]) for key in keys)})"

    def in_each_set(self, sentence: str) -> str:
        if self.setup.M > 1:
            return f"In each imputed data set, {sentence}"
        return capitalised(sentence)


def method_sentences(writer: MethodsWriter) -> list[str]:
    return [*_BY_METHOD[writer.setup.method](writer), *_priors(writer), *_dispersion(writer), *_constraints(writer)]


def _cited_criterion(writer: MethodsWriter) -> str:
    fitted = writer.fitted
    assert fitted.criterion is not None
    source = fitted.criterion.source_for(fitted.coding.model.outcome_count)
    return f"{wording.criterion_words(fitted)} {writer.cite(source)}"


def _averaging(writer: MethodsWriter) -> list[str]:
    return _in_window(writer) if wording.is_window(writer.fitted) else _weighted(writer)


def _selection(writer: MethodsWriter) -> list[str]:
    criterion = _cited_criterion(writer)
    if wording.is_stepwise(writer.fitted):
        sentence = f"we selected a model stepwise by {criterion}, starting from the full model."
    else:
        candidates = wording.candidate_count(writer.fitted, "candidate model")
        sentence = f"we selected the best of the {candidates} by {criterion}."
    return [writer.in_each_set(sentence)]


def _priors(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    sentences = []
    if wording.uses_bayes_factors(writer.fitted):
        g = setup.get("g")
        size = f"the number of {writer.fitted.words.size_unit}"
        if isinstance(g, Real):
            size = f"{g:g}"
        elif g == "benchmark":
            size = f"the larger of {size} and the squared number of slopes"
        sentence = f"We set g to {size}"
        if not writer.fitted.family.can(Capability.LEAST_SQUARES):
            sentence += f" and took Bayes factors from the likelihood-ratio statistic {writer.cite('held2015')}"
        if AVERAGING in writer.fitted.chosen:
            sentence += "; the averaged slopes are posterior means, shrunk by g/(1 + g)"
        sentences.append(f"{sentence}.")
    prior = wording.model_prior(setup)
    if prior is not None:
        source = f" {writer.cite('scott2010')}" if setup.model_prior == "beta-binomial" else ""
        sentences.append(f"The models had {prior}{source}.")
    return sentences


def _dispersion(writer: MethodsWriter) -> list[str]:
    """What departs from the plain likelihood in a criterion."""
    fitted = writer.fitted
    sentences = []
    overdispersion = fitted.mean_of("overdispersion")
    if overdispersion is not None:
        sentences.append(f"Variances were multiplied by the overdispersion of the full model, {overdispersion:.2f}.")
    design_effect = fitted.mean_of("design_effect")
    if design_effect is not None and fitted.criterion is not None:
        sentences.append(
            f"In the criterion, the log-likelihood was divided by the full model's design effect, {design_effect:.2f} "
            f"{writer.cite('rao1981')}."
        )
    if fitted.coding.model.firth and fitted.criterion is not None:
        sentences.append("The criterion used the unpenalised likelihood.")
    return sentences


def _pooled_selection(writer: MethodsWriter) -> list[str]:
    tests = "Wald tests"
    if writer.setup.M > 1:
        tests += f" pooled over the imputations {writer.cite('li1991', 'wood2008')}"
    selection, rule = wording.pooled_selection(writer.setup)
    return [f"We selected one model by {selection} with {tests}, {rule}."]


def _weighted(writer: MethodsWriter) -> list[str]:
    fitted = writer.fitted
    setup = writer.setup
    criterion = _cited_criterion(writer)
    candidates = wording.averaged_candidates(fitted)
    if setup.get("delta") is not None or setup.get("confidence_set") is not None:
        candidates += f" {writer.cite('burnham2002')},"
    weights = f"their posterior probabilities under {criterion} as weights"
    if not wording.uses_bayes_factors(fitted):
        weights = f"weights {writer.cite('buckland1997')} based on {criterion}"
    sentences = [writer.in_each_set(f"we averaged {candidates} with {weights}.")]
    skipped = fitted.largest("skipped_weight") or 0.0
    if setup.get("search") == "sample":
        sentences.append("The models were sampled by Markov chain Monte Carlo, not all fitted.")
    elif skipped >= wording.LEAST_SKIPPED_WEIGHT:
        sentences.append(f"Models that together held at most {skipped:.2%} of the weight were not fitted.")
    variance = writer.cite("burnham2004" if setup.get("revised_var", True) else "buckland1997")
    importance = wording.importance_name(fitted).removeprefix("variable ")
    return [
        *sentences,
        f"Standard errors after averaging include the variation between models {variance}.",
        f"The selected model was the best candidate, and a term's {importance} is the weight of the models that "
        "hold it.",
    ]


def _in_window(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    criterion = _cited_criterion(writer)
    window = f"Occam's window {writer.cite('madigan1994')}"
    odds = setup.get("OR", 20)
    if math.isfinite(odds):
        window += f", whose posterior odds against the best were within {odds:g} to 1"
    given = set(as_list(setup.get("prior_param", 0.5)))
    prior = "priors by term"
    if len(given) == 1 and not isinstance(setup.get("prior_param"), dict):
        prior = f"a prior probability of {given.pop():g} for each term"
    sentences = [
        writer.in_each_set(f"we averaged the {wording.candidate_count(writer.fitted, 'model')} in {window}."),
        f"Posterior model probabilities came from {criterion} as in Bayesian model averaging "
        f"{writer.cite('raftery1995')}, with {prior}.",
    ]
    if setup.r_compat:
        sentences.append("Candidates first had to pass the approximate screen that R MAMI applies.")
    elif setup.get("strict"):
        sentences.append("A model was dropped if one nested in it was more probable.")
    sentences.append(
        "The selected model was the most probable one, and a term's posterior effect probability is the summed "
        "probability of the models that hold it."
    )
    return sentences


def _constraints(writer: MethodsWriter) -> list[str]:
    fitted = writer.fitted
    setup = writer.setup
    if fitted.criterion is None and setup.method != "MS.pooled":
        return []
    in_window = wording.is_window(fitted)
    rules = []
    fixed = [":".join(term) if isinstance(term, list) else str(term) for term in as_list(setup.get("fixed"))]
    if fixed:
        rules.append(f"held {and_joined([writer.names.flat.get(term, term) for term in fixed])}")
    if wording.has_interactions(fitted) and not in_window:
        rules.append("kept the main effects of its interactions")
    terms = fitted.coding.model.terms
    if not in_window and any(term.contains(line) for term in terms if len(term.variables) == 1 for line in terms):
        rules.append("held a spline's curved part only together with its straight line")
    sizes = _size_bounds(writer)
    if sizes:
        rules.append(f"had {and_joined(sizes)} of the terms")
    over_candidates = fitted.criterion is not None and not in_window and not wording.is_stepwise(fitted)
    if setup.candidate_models in _SHARES and over_candidates:
        rules.append(f"had no more terms than {_SHARES[setup.candidate_models]} of the full model's slopes")
    subset = setup.get("subset")
    if subset == "<function>":
        rules.append("met a stated condition")
    elif subset:
        rules.append(f"met the condition {subset}")
    if not rules:
        return []
    return [f"Every model {and_joined(rules)}."]


def _size_bounds(writer: MethodsWriter) -> list[str]:
    low, high = writer.setup.get("m_lim") or (None, None)
    bounds = []
    if low is not None and low > 0:
        bounds.append(f"at least {low:g}")
    if high is not None and high < len(writer.fitted.coding.model.terms):
        bounds.append(f"at most {high:g}")
    return bounds


def _penalised_fit(writer: MethodsWriter) -> str:
    alpha = writer.setup.get("alpha", 1)
    ending = writer.fitted.family.path_ending
    assert ending is not None
    fit = f"the {wording.penalty_name(writer.setup)} estimator"
    if 0 < alpha < 1:
        fit += f" with alpha = {alpha:g}"
    return f"{fit} {writer.cite('tibshirani1996' if alpha == 1 else 'zou2005', ending.source or 'friedman2010')}"


def _resampled_errors(count: int) -> str:
    return f"Standard errors came from {count:,} resamples of each data set."


def _lasso(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    fit = _penalised_fit(writer)
    penalty = f"the penalty {wording.penalty_rule(setup)}"
    if wording.is_stacked(setup):
        return [
            f"We fitted {fit} once, to all imputed data sets stacked with a weight of 1/{setup.M} each "
            f"{writer.cite('du2022')}, with {penalty}; all copies of a person shared a fold."
        ]
    if setup.get("lambda_choice") == "stacked":
        return [f"We used {fit}, with {penalty}."]
    if setup.get("lambda_choice") == "common" and setup.M > 1:
        penalty = f"one penalty for all of them, {wording.penalty_rule(setup)} {writer.cite('mellbye2021')}"
    return [writer.in_each_set(f"we used {fit}, with {penalty}."), _resampled_errors(max(_DEFAULT_RESAMPLES, setup.B))]


def _lasso_averaging(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    fit = _penalised_fit(writer)
    weights = f"weights from {setup.kfold}-fold cross-validation {writer.cite('schomaker2012')}"
    return [
        writer.in_each_set(f"we averaged {fit} over its penalties, with {weights}."),
        "The selected model had the single best penalty, and a coefficient's importance is the weight of the "
        "penalties at which it is not zero.",
        _resampled_errors(setup.get("B_var", _DEFAULT_RESAMPLES)),
    ]


def _optimal(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    models = "nested models, in that order,"
    if setup.get("model_subset") == "all":
        models = "all subsets of the covariates"
    source = writer.cite({"MMA": "hansen2007", "JMA": "hansen2012"}[setup.method])
    name = wording.OPTIMAL_WEIGHTS[setup.method]
    sentences = [writer.in_each_set(f"we combined {models} by {name} model averaging {source}.")]
    if setup.get("calc_var") == "boot":
        sentences.append(_resampled_errors(setup.get("bsa", _DEFAULT_RESAMPLES)))
    return sentences


_BY_METHOD: dict[str, Callable[[MethodsWriter], list[str]]] = {
    "MA.criterion": _averaging,
    "MS.criterion": _selection,
    "MS.pooled": _pooled_selection,
    "full": lambda writer: ["No term was selected or dropped."],
    "LASSO": _lasso,
    "LAE": _lasso_averaging,
    "MMA": _optimal,
    "JMA": _optimal,
}
