"""A methods paragraph that is true to one analysis, with the sources that it cites."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.checks import as_list
from mami.design.expression import deparse
from mami.errors import counted
from mami.report.naming import Names, names_of
from mami.report.sources import MAIN, SOURCES
from mami.report.wording import (
    and_joined,
    criterion_name,
    is_stepwise,
    level_text,
    penalty_name,
    regression_name,
    strata_remark,
    uses_breslow,
)
from mami.results.evidence import FULL, Evidence

_CRITERIA = {
    "AIC": "akaike1974", "BIC": "schwarz1978", "BIC+": "schwarz1978", "AICc": "hurvich1989", "QAIC": "burnham2002",
    "QAICc": "burnham2002", "CV": "stone1974", "GCV": "craven1978",
}  # fmt: skip
_IMPUTERS = {
    "amelia": ("under a multivariate normal model, by EM with bootstrapping", "honaker2011"),
    "mice": ("by chained equations", "vanbuuren2011"),
}


@dataclass(frozen=True)
class Paragraph:
    """`cited` holds keys of `SOURCES`, in order of first mention."""

    text: str
    cited: list[str]


def methods_paragraph(evidence: Evidence, labels: Any = None) -> Paragraph:
    writer = _Writer(evidence, names_of(evidence, labels))
    steps = (writer.data, writer.model, writer.screening, writer.method, writer.pooling, writer.limits, writer.software)
    text = " ".join(sentence for step in steps for sentence in step())
    return Paragraph(text, list(dict.fromkeys(writer.cited)))


class _Writer:
    """Each public method gives the sentences on one step of the analysis."""

    def __init__(self, evidence: Evidence, names: Names) -> None:
        self.evidence, self.setup, self.names = evidence, evidence.setup, names
        self.cited: list[str] = []
        first, *others = evidence.tables
        # Whether imputation touched the model's columns at all.
        self.imputed = any(not np.array_equal(one[name].values, first[name].values) for one in others for name in first)

    def _cite(self, *keys: str) -> str:
        self.cited += keys
        return f"({'; '.join(SOURCES[key][1].short for key in keys)})"

    def _opening(self, sentence: str) -> str:
        return f"In each imputed data set, {sentence}" if self.setup.M > 1 else sentence[0].upper() + sentence[1:]

    def data(self) -> list[str]:
        setup = self.setup
        size = counted(setup.n, "complete case" if setup.missing_data == "CC" else "observation")
        size += f" in {counted(setup.groups, 'group')}" if setup.groups is not None else ""
        size += f", with {counted(setup.events, 'event')}" if setup.events is not None else ""
        if setup.M == 1:
            return [f"We analysed {size}."]
        how, imputer = "", setup.imputed_by
        if imputer in _IMPUTERS:
            how = f" {_IMPUTERS[imputer][0]} {self._cite(_IMPUTERS[imputer][1])}"
        elif imputer is not None:
            how = f" with {imputer}"
        return [f"We analysed {size}.", f"Missing values were imputed {setup.M} times{how}."]

    def model(self) -> list[str]:
        setup, model, outcomes = self.setup, self.evidence.coding.model, self.names.outcomes
        terms = [term.name for term in self.names.terms[model.intercept :]]
        if model.family == "cox":
            ties = "Breslow" if uses_breslow(setup) else "Efron"
            aside = " (Efron's in the models without selection)" * (
                ties != "Efron" and FULL in self.evidence.estimators
            )
            subject = f"{self._cite('cox1972')} for the time to an event ({outcomes[0]}, {outcomes[1]})"
            subject += f", with {ties}'s method for ties{aside}"
        else:
            subject = f"for the outcome{'s' * (len(outcomes) > 1)} {and_joined(outcomes)}"
        sentences = [f"We used {regression_name(setup)} {subject}.", f"The full model held {and_joined(terms)}."]
        shared = [f"a separate baseline hazard by {and_joined(list(model.strata))}"] * bool(model.strata)
        shared += [f"the offset {deparse(offset, quoted=False)}" for offset in model.offsets]
        shared += ["analysis weights"] * (model.weights is not None)
        shared += ["no intercept"] * (not model.intercept and model.family != "cox")
        shared += [self._grouping()] if model.group is not None else []
        return sentences + [f"All models had {and_joined(shared)}."] * bool(shared) + strata_remark(self.evidence)

    def _grouping(self) -> str:
        model, as_in_r = self.evidence.coding.model, self.setup.r_compat
        if model.family != "cox":
            linear = "restricted maximum likelihood" if as_in_r else "maximum likelihood"
            fit = linear if model.family == "gaussian" else "the Laplace approximation"
            return f"a random intercept by {model.group}, fitted by {fit}"
        if model.frailty:
            return f"a shared gamma frailty by {model.group} {self._cite('therneau2000')}"
        exception = ", except after selection" * as_in_r
        return f"standard errors robust to clustering by {model.group} {self._cite('therneau2000')}{exception}"

    def screening(self) -> list[str]:
        if not self.setup.screen:
            return []
        where = " in the first imputed data set" * (self.setup.M > 1)
        removed = and_joined(self.evidence.screened) or "no variable"
        return [f"Screening by the LASSO path {self._cite('tibshirani1996')}{where} had removed {removed} beforehand."]

    def method(self) -> list[str]:
        setup = self.setup
        if setup.criterion is None:
            return self._shrinkage() if setup.method in ("LASSO", "LAE") else self._optimal()
        several = setup.criterion == "AICc" and self.evidence.coding.layout.outcome_count > 1
        criterion = f"{criterion_name(setup)} {self._cite('bedrick1994' if several else _CRITERIA[setup.criterion])}"
        if is_stepwise(setup):
            sentences = [self._opening(f"we selected a model stepwise by {criterion}, starting from the full model.")]
        elif setup.method == "MS.criterion":
            sentences = [self._opening(f"we selected the best of {self._candidates()} by {criterion}.")]
        else:
            sentences = self._occam(criterion) if setup.criterion == "BIC+" else self._weighted(criterion)
        if setup.criterion.startswith("Q"):
            factor = np.mean([one.overdispersion or 1.0 for one in self.evidence.estimates])
            sentences.append(f"Variances were multiplied by the overdispersion of the full model, {factor:.2f}.")
        return sentences + self._constraints()

    def _candidates(self) -> str:
        counts = [one.n_models for one in self.evidence.estimates if one.n_models is not None]
        if not counts:
            return "the candidate models"
        span = f"{min(counts):,} to " * (min(counts) < max(counts))
        return f"the {span}{counted(max(counts), 'model' if self.setup.criterion == 'BIC+' else 'candidate model')}"

    def _weighted(self, criterion: str) -> list[str]:
        setup, weights = self.setup, self._cite("buckland1997")
        sentences = [self._opening(f"we averaged {self._candidates()} with weights {weights} based on {criterion}.")]
        if setup.get("search") == "sample":
            sentences.append("The models were sampled by Markov chain Monte Carlo, not all fitted.")
        elif skipped := max(one.skipped_weight or 0.0 for one in self.evidence.estimates):
            sentences.append(f"Models that together held at most {skipped:.2g} of the weight were not fitted.")
        variance = self._cite("burnham2004" if setup.get("revised_var", True) else "buckland1997")
        name = "posterior effect probability" if setup.criterion == "BIC" else "importance"
        return [
            *sentences,
            f"Standard errors after averaging include the variation between models {variance}.",
            f"The selected model was the best candidate, and a term's {name} is the weight of the models that hold it.",
        ]

    def _occam(self, criterion: str) -> list[str]:
        setup = self.setup
        odds, prior = setup.get("OR", 20), as_list(setup.get("prior_param", 0.5))
        window = f"Occam's window {self._cite('madigan1994')}"
        window += f", whose posterior odds against the best were within {odds:g} to 1" * bool(odds < np.inf)
        sentences = [
            self._opening(f"we averaged {self._candidates()} in {window}."),
            f"Posterior model probabilities came from {criterion} as in Bayesian model averaging "
            f"{self._cite('raftery1995')}, with "
            + (f"a prior probability of {prior[0]:g} for each term." if len(set(prior)) == 1 else "priors by term."),
        ]
        if setup.r_compat:
            sentences.append("Candidates first had to pass the approximate screen that R MAMI applies.")
        elif setup.get("strict"):
            sentences.append("A model was dropped if one nested in it was more probable.")
        return [
            *sentences,
            "The selected model was the most probable one, and a term's posterior effect probability is the summed "
            "probability of the models that hold it.",
        ]

    def _constraints(self) -> list[str]:
        setup, terms = self.setup, self.evidence.coding.model.terms
        over_candidates = setup.criterion != "BIC+" and not is_stepwise(setup)
        fixed = [":".join(term) if isinstance(term, list) else str(term) for term in as_list(setup.get("fixed"))]
        (low, high), subset = setup.get("m_lim") or (None, None), setup.get("subset")
        sizes = [f"at least {low:g}"] if low is not None and low > 0 else []
        sizes += [f"at most {high:g}"] if high is not None and high < len(terms) else []
        share = {"restricted": "half", "very restricted": "a quarter"}.get(setup.candidate_models)
        rules = {
            f"held {and_joined([self.names.flat.get(term, term) for term in fixed])}": fixed,
            "kept the main effects of its interactions": setup.criterion != "BIC+"
            and any(term.contains(other) for term in terms if len(term.variables) > 1 for other in terms),
            f"had {and_joined(sizes)} of the terms": sizes,
            f"had no more terms than {share} of the full model's slopes": share and over_candidates,
            "met a stated condition" if subset == "<function>" else f"met the condition {subset}": subset,
        }
        applied = [rule for rule, holds in rules.items() if holds]
        return [f"Every model {and_joined(applied)}."] * bool(applied)

    def _shrinkage(self) -> list[str]:
        setup, alpha = self.setup, self.setup.get("alpha", 1)
        keys = ["tibshirani1996" if alpha == 1 else "zou2005", "simon2011" if setup.model == "cox" else "friedman2010"]
        fit = f"the {penalty_name(setup)} estimator{f' with alpha = {alpha:g}' * (0 < alpha < 1)} {self._cite(*keys)}"
        folds = f"{setup.kfold}-fold cross-validation"
        if setup.method == "LAE":
            return [
                self._opening(
                    f"we averaged {fit} over its penalties, with weights from {folds} {self._cite('schomaker2012')}."
                ),
                "The selected model had the single best penalty, and a coefficient's importance is the weight of the "
                "penalties at which it is not zero.",
                f"Standard errors came from {setup.get('B_var', 100):,} resamples of each data set.",
            ]
        penalty = f"the penalty chosen by {folds}"
        if setup.get("lambda_choice") == "common":
            penalty = (
                f"one penalty for all of them, chosen by {folds} {self._cite('mellbye2021')}"
                if setup.M > 1
                else penalty
            )
        return [
            self._opening(f"we used {fit}, with {penalty}."),
            f"Standard errors came from {max(100, setup.B):,} resamples of each data set.",
        ]

    def _optimal(self) -> list[str]:
        setup = self.setup
        models = (
            "all subsets of the covariates" if setup.get("model_subset") == "all" else "nested models, in that order,"
        )
        name, key = ("Mallows", "hansen2007") if setup.method == "MMA" else ("jackknife", "hansen2012")
        sentences = [self._opening(f"we combined {models} by {name} model averaging {self._cite(key)}.")]
        if setup.get("calc_var") == "boot":
            sentences.append(f"Standard errors came from {setup.get('bsa', 100):,} resamples of each data set.")
        return sentences

    def pooling(self) -> list[str]:
        setup = self.setup
        if setup.M == 1:
            return []
        rules = f"Estimates were pooled by Rubin's rules {self._cite('rubin1987')}"
        if setup.df == "barnard-rubin":
            rules += f" with small-sample degrees of freedom {self._cite('barnard1999')}"
        return [f"{rules}, a coefficient counting as zero where it was not in the model {self._cite(MAIN)}."]

    def limits(self) -> list[str]:
        setup, main = self.setup, self.evidence.main
        if main.draws is None:
            if not (main.pooled.lower < main.pooled.upper).any():
                return ["No confidence intervals were computed for the averaged estimates."]
            return [
                f"The {level_text(setup)} confidence intervals rest on standard errors, and may not allow fully for "
                "the data-driven choice of model."
            ]
        group = self.evidence.coding.model.group
        units = "the observations" if group is None else f"whole groups ({group})"
        steps = " and ".join(name for name in self.evidence.estimators if name != FULL)
        if self.imputed or (setup.M == 1 and setup.imputer is not None):
            repeated = f"{'the' if self.imputed else 'any'} imputation and the analysis"
        else:
            repeated = "the analysis"
        repeated += ", but not the screening" * bool(setup.screen)
        sentence = (
            f"The {level_text(setup)} confidence intervals after {steps} are percentiles from {setup.B:,} bootstrap "
            f"samples of {units}, in each of which we repeated {repeated} {self._cite(MAIN)}."
        )
        failed = setup.B - len(main.draws.numbers)
        return [sentence] + [f"Of these samples, {failed:,} could not be analysed."] * bool(failed)

    def software(self) -> list[str]:
        version = self.evidence.versions.get("mami", "")
        source = "" if MAIN in self.cited else ", which implements the approach of Schomaker and Heumann (2014)"
        self.cited.append(MAIN)
        compatible = ", set to reproduce the R package MAMI 0.9.13" * self.setup.r_compat
        return [f"The analysis was done with the Python package mami {version}{source}{compatible}."]
