"""The notes under the paper's table: the sample, how each column came about, and what bears on its numbers."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from mami.families.family import Capability
from mami.report.tables.cells import NOT_ESTIMABLE, NOT_SELECTED, SEE_PLOT
from mami.report.text import wording
from mami.report.text.naming import Names, names_of
from mami.report.text.rounding import INFINITY, figure_text, no_effect
from mami.report.text.wording import and_joined, capitalised
from mami.results import frames
from mami.results.displayed import DisplayedEstimates
from mami.results.fitted import AVERAGING, FULL, SELECTION, UNADJUSTED, FittedAnalysis

# A note on an argument that changed nothing is for the analyst, not for the reader.
_IDLE_ARGUMENT = re.compile(r"\w+ (has no effect|applies only to the bootstrap)")
_ON_REPLICATES = re.compile(r"\bbootstrap (replicates|confidence intervals)\b")


def sample_note(fitted: FittedAnalysis, names: Names | None = None) -> str:
    setup = fitted.setup
    sizes = wording.sample_sizes(fitted)
    if setup.M > 1:
        pooling = "the full model being pooled" if wording.is_stacked(setup) else "pooled"
        sizes.append(f"M = {setup.M} imputations, {pooling} by Rubin's rules")
    sentences = ["; ".join(sizes) + ".", *wording.exclusions(setup)]
    sentences += wording.outcome_remarks(fitted, names or names_of(fitted))
    shared = wording.shared_parts(fitted)
    if shared:
        sentences.append(f"All models have {and_joined(shared)}.")
    sentences += wording.strata_remark(fitted)
    figures = [f"{name} = {figure_text(value)}" for name, value in wording.further_figures(fitted).items()]
    if figures:
        selected = fitted.chosen and (fitted.parameters or fitted.mean_of("variance_component") is not None)
        sentences.append(capitalised("; ".join(figures)) + (", in the selected model." if selected else "."))
    return " ".join(sentences)


def model_note(fitted: FittedAnalysis, name: str) -> str:
    return f"{wording.estimator_title(fitted.setup, name)}: {_meaning(fitted, name)}."


def _meaning(fitted: FittedAnalysis, name: str) -> str:
    if name == AVERAGING:
        return wording.how_averaged(fitted)
    if name == SELECTION and fitted.chosen:
        return wording.how_selected(fitted)
    if not fitted.coding.model.terms:
        return "no covariates"
    if name != UNADJUSTED:
        terms = "all terms that screening kept" if fitted.screened else "all terms"
        return f"{terms}, without selection"
    if wording.has_interactions(fitted):
        return "each term alone, an interaction with its main effects"
    return "each term alone"


def columns_note(fitted: FittedAnalysis, models: Sequence[DisplayedEstimates]) -> str:
    sentences = [model_note(fitted, model.name) for model in models]
    if frames.importance(fitted) is not None:
        sentences.append(_importance(fitted))
    ties = fitted.procedure.ties
    other_ties = fitted.full_procedure.ties
    if ties != other_ties:
        sentences.append(f"Ties are {ties}'s after selection or averaging, and otherwise {other_ties}'s.")
    elif ties is not None:
        sentences.append(f"Ties are {ties}'s.")
    return " ".join(sentences)


def _importance(fitted: FittedAnalysis) -> str:
    weight = "weight"
    if wording.uses_bayes_factors(fitted) or wording.model_prior(fitted.setup) is not None:
        weight = "posterior probability"
    elif fitted.criterion is not None:
        weight = f"{wording.criterion_words(fitted)} weight"
    meaning = f"the summed {weight} of the models that hold the term"
    if frames.is_posterior(fitted):
        return f"PEP: posterior effect probability, {meaning}."
    return f"Importance: {meaning}."


def term_test_words(fitted: FittedAnalysis) -> str:
    words = "a Wald test of all its coefficients, and of those of any term that contains it"
    if fitted.setup.M > 1:
        words += ", pooled by D1 (Li, Raghunathan and Rubin 1991)"
    return words


def intervals_note(fitted: FittedAnalysis, names: Names, models: Sequence[DisplayedEstimates], ratio: bool) -> str:
    bootstrapped = [model for model in models if model.bootstrap]
    if bootstrapped:
        return " ".join(_bootstrap(fitted, names, bootstrapped, ratio))
    chosen = [model for model in models if model.name not in (UNADJUSTED, FULL)]
    if any(model.has_limits for model in chosen):
        steps = " and ".join(model.name for model in chosen)
        return f"Confidence intervals after {steps} are the ordinary ones, not the bootstrap's, and may be too narrow."
    if chosen:
        return f"No confidence intervals were computed after {chosen[0].name}."
    return ""


def _bootstrap(fitted: FittedAnalysis, names: Names, models: Sequence[DisplayedEstimates], ratio: bool) -> list[str]:
    setup = fitted.setup
    draws = fitted.main.draws
    assert draws is not None
    sentence = f"Bootstrap confidence intervals are percentiles of B = {setup.B:,} replicates"
    failed = setup.B - len(draws.numbers)
    if failed:
        sentence += f" (less {failed:,} that failed)"
    sentences = [f"{sentence}."]
    if any((model.link[~model.absent, 1:] == 0).any() for model in models):
        sentences.append(f"An end at exactly {no_effect(ratio):g} comes from replicates that left the term out.")
    # A rare level is absent from some resamples; its interval then looks better than it is.
    labels = fitted.coding.layout.labels
    counts = (~np.isnan(draws.values[:, : len(labels)])).sum(axis=0)
    thin = [
        f"{names.flat[label]} ({count:,})"
        for label, count in zip(labels, counts, strict=True)
        if count < len(draws.values)
    ]
    if thin:
        sentences.append(f"Fewer replicates could estimate {and_joined(thin, 8)}.")
    return sentences


def separation_note(fitted: FittedAnalysis, names: Names, models: Sequence[DisplayedEstimates], ratio: bool) -> str:
    layout = fitted.coding.layout
    unbounded = np.any([model.unbounded.any(axis=1) for model in models], axis=0)
    labels = [layout.labels[position % len(layout.labels)] for position in np.flatnonzero(unbounded)]
    if not labels:
        return ""
    ends = f"0 or {INFINITY}" if ratio else INFINITY
    note = (
        f"Unbounded, or an interval that reaches {ends}: the likelihood has no finite maximum for "
        f"{and_joined([names.flat[label] for label in dict.fromkeys(labels)], 8)} in the data or in resamples "
        "(separation)."
    )
    model = fitted.coding.model
    if fitted.family.can(Capability.FIRTH) and model.group is None and not model.robust:
        return f"{note} firth=True gives finite estimates."
    return f"{note} Merge thin levels: firth=True, which gives finite estimates, does not go with this model."


def analysis_notes(fitted: FittedAnalysis, bootstrap: bool) -> list[str]:
    """Screening, and each of the result's notes that bears on a number of a table with or without its `bootstrap`."""
    notes = []
    if fitted.setup.screen:
        removed = and_joined(fitted.screened) or "no variable"
        notes.append(f"Screening by the LASSO path removed {removed} beforehand; no interval allows for that step.")
    for note in fitted.notes:
        if not _IDLE_ARGUMENT.match(note) and (bootstrap or not _ON_REPLICATES.search(note)):
            notes.append(note)
    return notes


def key_note(fitted: FittedAnalysis, models: Sequence[DisplayedEstimates], ratio: bool, cells: Iterable[str]) -> str:
    """The abbreviations and words that occur."""
    texts = set(cells)
    meanings = []
    if any(model.has_limits for model in models):
        meanings.append("CI, confidence interval")
    if ratio:
        meanings.append(f"{wording.ratio_letters(fitted)}, {wording.scale_name(fitted, ratio=True)}")
    if NOT_ESTIMABLE in texts:
        meanings.append(f"{NOT_ESTIMABLE}, not estimable")
    sentences = [capitalised("; ".join(meanings)) + "."] if meanings else []
    sentences += not_selected_key(fitted, texts)
    if SEE_PLOT in texts:
        sentences.append("A spline's coefficients mean nothing one by one; plot(kind='effect', term=...) draws it.")
    return " ".join(sentences)


def not_selected_key(fitted: FittedAnalysis, cells: Iterable[str]) -> list[str]:
    """What "Not selected" means, and what an interval after it does."""
    texts = {text for text in cells if text.startswith(NOT_SELECTED)}
    where = "in no imputation's model" if fitted.setup.M > 1 else "not in the model of these data"
    if texts - {NOT_SELECTED}:
        return [f"{NOT_SELECTED}: {where}; an interval after it is the bootstrap's, some of whose samples selected it."]
    return [f"{NOT_SELECTED}: {where}."] if texts and fitted.setup.M > 1 else []
