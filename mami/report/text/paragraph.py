"""A methods paragraph that is true to one analysis, with the sources that it cites."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mami.answers import missing
from mami.answers.description import people_of
from mami.answers.follow_up import follow_up
from mami.bootstrap.units import units_of, with_trials
from mami.design.expression import deparse
from mami.design.sample import Sample
from mami.numerics.resampling import AT_B_PLUS_ONE
from mami.report.text import wording
from mami.report.text.method_sentences import MethodsWriter, method_sentences
from mami.report.text.naming import names_of
from mami.report.text.rounding import figure_text
from mami.report.text.sources import MAIN
from mami.report.text.wording import and_joined
from mami.results.fitted import FULL, FittedAnalysis, remembered

_IMPUTERS = {
    "amelia": ("under a multivariate normal model, by EM with bootstrapping", "honaker2011"),
    "mice": ("by chained equations", "vanbuuren2011"),
    "smcfcs": ("by chained equations that were compatible with the full model", "bartlett2015"),
}
_IMPUTATION_METHODS = {
    "pmm": "by predictive mean matching",
    "flexible": "from a normal model after a monotone transformation that was estimated from the data",
    "norm": "by Bayesian linear regression",
    "lognorm": "by Bayesian linear regression on the log scale",
    "logreg": "by logistic regression",
    "polyreg": "by multinomial regression",
    "polr": "by proportional odds regression",
    "cart": "by a classification or regression tree",
}
_AMELIA_SCALES = {
    "norm": "without transformation",
    "logs": "on the log scale",
    "sqrts": "on the square-root scale",
    "lgstc": "on the logit scale",
    "noms": "as nominal",
    "ords": "as ordinal",
}
_HOW_OFTEN = {1: "once", 2: "twice"}


@dataclass(frozen=True)
class Paragraph:
    """A methods paragraph, and the keys of the `SOURCES` that it cites, in order of first mention."""

    text: str
    cited: list[str]


def methods_paragraph(fitted: FittedAnalysis, labels: Mapping[str, str] | None = None) -> Paragraph:
    writer = MethodsWriter(fitted, names_of(fitted, labels))
    steps = (_sample, _imputation, _model, _screening, method_sentences, _pooling, _intervals, _software)
    text = " ".join(sentence for step in steps for sentence in step(writer))
    return Paragraph(text, list(dict.fromkeys(writer.cited)))


@remembered("sources")
def sources_of(fitted: FittedAnalysis) -> list[str]:
    """The keys of the works that the methods paragraph cites."""
    return methods_paragraph(fitted).cited


def _sample(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    size = wording.size_text(writer.fitted.sample, setup.missing_data == "CC")
    if setup.get("fweights") is not None:
        size += " (each row of the data counted by its frequency)"
    size = ", with ".join([size, *wording.event_count(writer.fitted)])
    sentences = [f"We analysed {size}.", *wording.exclusions(setup), *_follow_up(writer)]
    cells = missing.missing_cells(writer.fitted)
    if cells is None or not cells.exact or cells.complete.all():
        return sentences
    sample = Sample(writer.fitted.coding.model, cells.table)
    people = people_of(sample, [cells.table])
    counts = {name: people.count(flags) for name, flags in people.missing.items()}
    listed = and_joined([f"{writer.names.column(name)} ({count:,.0f})" for name, count in counts.items() if count])
    if not listed:
        return sentences
    complete = people.count(people.complete)
    total = people.frequencies.sum()
    share = f"{complete:,.0f} of the {total:,.0f} {wording.people_noun(sample)} ({complete / total:.0%})"
    return [*sentences, f"Values were missing in {listed}; {share} were complete."]


def _follow_up(writer: MethodsWriter) -> list[str]:
    found = follow_up(writer.fitted)
    if found is None:
        return []
    outcome = writer.fitted.coding.model.outcome_in_role("time")
    assert outcome is not None
    total = f"{figure_text(found.person_time)} units of person-time"
    unit = f"In the units of {writer.names.column(deparse(outcome, quoted=False))}"
    if np.isnan(found.median):
        return [f"{unit}, there were {total}."]
    source = f"by the reverse Kaplan-Meier method {writer.cite('schemper1996')}"
    return [f"{unit}, the median follow-up was {figure_text(found.median)} {source}, and there were {total}."]


def _imputation(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    imputer = setup.imputed_by
    if setup.M == 1 and imputer is None:
        return []
    how_often = _HOW_OFTEN.get(setup.M, f"{setup.M} times")
    sentence = f"Missing values were imputed {how_often}"
    if imputer in _IMPUTERS:
        how, source = _IMPUTERS[imputer]
        sentence += f" {how} {writer.cite(source)}"
    elif imputer is not None:
        sentence += f" with {imputer}"
    sentences = [f"{sentence}."]
    imputation = writer.fitted.imputation
    if imputation is None:
        return sentences
    variables = [writer.names.column(name) for name in imputation.variables]
    if variables:
        sentences.append(f"The imputation model held {and_joined(variables, 60)}.")
    if imputer == "smcfcs":  # the other imputers also list what they derive from the outcome
        own = {*writer.fitted.coding.model.columns, *writer.fitted.screened}
        auxiliary = [writer.names.column(name) for name in imputation.variables if name not in own]
        if auxiliary:
            sentences.append(f"Of these, {and_joined(auxiliary, 60)} served only as auxiliary information.")
    uses = _imputation_methods(writer, imputation.methods)
    if uses:
        sentences.append(f"We imputed {'; '.join(uses)}.")
    if imputation.changed:
        sentences.append("The imputed data sets were then transformed or shifted.")
    return sentences


def _imputation_methods(writer: MethodsWriter, methods: Mapping[str, str]) -> list[str]:
    """'age and weight by predictive mean matching', for each method."""
    known = _AMELIA_SCALES if writer.setup.imputed_by == "amelia" else _IMPUTATION_METHODS
    by_method: dict[str, list[str]] = {}
    for name, method in methods.items():
        words = known.get(method, f"by {method}")
        if method.startswith("~"):
            words = f"by the formula {method}"
        by_method.setdefault(words, []).append(writer.names.column(name))
    return [f"{and_joined(names)} {words}" for words, names in by_method.items()]


def _model(writer: MethodsWriter) -> list[str]:
    fitted = writer.fitted
    words = fitted.words
    outcomes = writer.names.outcomes
    sentence = f"We used {words.regression}"
    if words.source is not None:
        sentence += f" {writer.cite(words.source)}"
    if words.subject is not None and not any(writer.names.blocks):
        sentence += f" {words.subject.format(columns=', '.join(outcomes))}"
    elif fitted.coding.model.has_trials:
        sentence += f" for events ({outcomes[0]}) against non-events ({outcomes[1]})"
    else:
        sentence += f" for the {'outcomes' if len(outcomes) > 1 else 'outcome'} {and_joined(outcomes)}"
    ties = fitted.procedure.ties
    if ties is not None:
        sentence += f", with {ties}'s method for ties"
        if FULL in fitted.estimators and fitted.full_procedure.ties != ties:
            sentence += f" ({fitted.full_procedure.ties}'s in the models without selection)"
    terms = and_joined([writer.names.flat[term.label] for term in writer.names.terms]) or "no covariates"
    sentences = [f"{sentence}.", *wording.outcome_remarks(fitted, writer.names), *_competing_causes(writer)]
    sentences.append(f"The full model held {terms}.")
    cuts = sorted({after for after, _ in fitted.coding.layout.periods if np.isfinite(after)})
    if cuts:
        times = and_joined([f"{cut:.10g}" for cut in cuts])
        sentences.append(f"A product with the period let an effect change during follow-up, which was cut at {times}.")
    shared = wording.shared_parts(fitted, writer.cite)
    if shared:
        sentences.append(f"All models had {and_joined(shared)}.")
    labelled = zip(fitted.coding.layout.term_labels, fitted.coding.model.terms, strict=True)
    splines = [label for label, term in labelled if term.has_spline]
    if splines:
        sentences.append(f"In R's notation, the spline terms were {and_joined(splines)}.")
    return sentences + wording.strata_remark(fitted)


def _competing_causes(writer: MethodsWriter) -> list[str]:
    fitted = writer.fitted
    if len(fitted.coding.layout.causes) < 2:
        return []
    if not fitted.main.parts[0].competing:
        return [
            "Those with a competing event stayed at risk, weighted by the Kaplan-Meier curve of censoring; standard "
            "errors are a sandwich that takes that curve as known."
        ]
    chosen = f", with its own {' and '.join(fitted.chosen)}" if fitted.chosen else ""
    return [f"Each cause had its own model{chosen}, and risks are cumulative incidences {writer.cite('aalen1978')}."]


def _screening(writer: MethodsWriter) -> list[str]:
    if not writer.setup.screen:
        return []
    screening = f"Screening by the LASSO path {writer.cite('tibshirani1996')}"
    if writer.setup.M > 1:
        screening += " in the first imputed data set"
    return [f"{screening} had removed {and_joined(writer.fitted.screened) or 'no variable'} beforehand."]


def _pooling(writer: MethodsWriter) -> list[str]:
    setup = writer.setup
    if setup.M == 1:
        return []
    stacked = wording.is_stacked(setup)
    if stacked and FULL not in writer.fitted.estimators:
        return []
    estimates = "The full model's estimates" if stacked else "Estimates"
    sentence = f"{estimates} were pooled by Rubin's rules {writer.cite('rubin1987')}"
    if setup.df == "barnard-rubin":
        sentence += f" with small-sample degrees of freedom {writer.cite('barnard1999')}"
    if writer.fitted.chosen and setup.method != "MS.pooled" and not stacked:
        sentence += f", a coefficient counting as zero where it was not in the model {writer.cite(MAIN)}"
    return [f"{sentence}."]


def _intervals(writer: MethodsWriter) -> list[str]:
    fitted = writer.fitted
    intervals = f"The {wording.level_text(writer.setup)} confidence intervals"
    if fitted.main.draws is not None:
        return _bootstrap(writer, intervals)
    if not fitted.main.has_intervals and fitted.chosen:
        return [f"No confidence intervals were computed after {fitted.main_name}."]
    if not fitted.chosen:
        return [f"{intervals} rest on standard errors."]
    return [f"{intervals} rest on standard errors, and may not allow fully for the data-driven choice of model."]


def _bootstrap(writer: MethodsWriter, intervals: str) -> list[str]:
    fitted = writer.fitted
    setup = writer.setup
    draws = fitted.main.draws
    assert draws is not None
    if fitted.chosen:
        intervals += f" after {' and '.join(fitted.chosen)}"
    percentiles = "percentiles"
    if draws.percentile_type == AT_B_PLUS_ONE:
        percentiles += ", at positions (B + 1)p,"
    units = _what_was_drawn(writer, as_in_r=draws.percentile_type != AT_B_PLUS_ONE)
    repeated = "the analysis"
    if _imputations_differ(fitted):
        repeated = "the imputation and the analysis"
    elif setup.M == 1 and setup.imputer is not None:
        repeated = "any imputation and the analysis"
    if setup.screen:
        repeated += ", but not the screening"
    sentences = [
        f"{intervals} are {percentiles} from B = {setup.B:,} bootstrap samples of {units}, in each of which we "
        f"repeated {repeated} {writer.cite(MAIN)}."
    ]
    failed = setup.B - len(draws.numbers)
    if failed:
        sentences.append(f"Of these samples, {failed:,} could not be analysed.")
    return sentences


def _what_was_drawn(writer: MethodsWriter, as_in_r: bool) -> str:
    """Version 0.1.0 drew, and took its percentiles, as R MAMI does."""
    fitted = writer.fitted
    model = fitted.coding.model
    units = units_of(model, fitted.tables[0], as_in_r)
    units = with_trials(units, fitted.coding, fitted.tables[0], imputed=_imputations_differ(fitted))
    if units.trials is not None:
        return "the trials"
    drawn = "the observations"
    if units.whole_strata:
        drawn = f"whole strata ({and_joined(model.strata)})"
    elif model.group is not None:
        drawn = f"whole groups ({model.group})"
    if units.survey_strata is not None:
        drawn += f", drawn and reweighted as for a survey {writer.cite('rao1988')}"
    return drawn


def _imputations_differ(fitted: FittedAnalysis) -> bool:
    """Whether imputation touched the model's columns at all."""
    first, *others = fitted.tables
    return any(not np.array_equal(table[name].values, first[name].values) for table in others for name in first)


def _software(writer: MethodsWriter) -> list[str]:
    sentence = f"The analysis was done with the Python package mami {writer.fitted.versions.get('mami', '')}"
    if MAIN not in writer.cited:
        sentence += ", which implements the approach of Schomaker and Heumann (2014)"
        writer.cited.append(MAIN)
    if writer.setup.r_compat:
        sentence += ", set to reproduce the R package MAMI 0.9.13"
    return [f"{sentence}."]
