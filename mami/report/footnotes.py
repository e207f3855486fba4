"""The notes under the paper's table: the sample, and how each column came about."""

import numpy as np

from mami.errors import counted
from mami.report.naming import Names
from mami.report.side_by_side import Shown
from mami.report.wording import (
    UNADJUSTED,
    and_joined,
    criterion_name,
    is_stepwise,
    penalty_name,
    strata_remark,
    uses_breslow,
)
from mami.results import frames
from mami.results.evidence import AVERAGING, FULL, SELECTION, Evidence


def footnotes(evidence: Evidence, names: Names, models: list[Shown], ratio: bool, p_values: bool) -> list[str]:
    setup = evidence.setup
    meanings = {
        UNADJUSTED: _unadjusted(evidence),
        FULL: f"all terms{' that screening kept' * bool(evidence.screened)}, without selection",
        SELECTION: _selection(evidence) if SELECTION in evidence.estimators else "",
        AVERAGING: _averaging(evidence) if AVERAGING in evidence.estimators else "",
    }
    columns = [f"{model.title}: {meanings[model.name]}." for model in models] + _importance(evidence)
    columns += ["Ties are Breslow's after selection or averaging, and otherwise Efron's."] * uses_breslow(setup)
    sample = " ".join([_sample(evidence), *strata_remark(evidence)])
    notes = [sample, " ".join(columns), " ".join(_limits(evidence, models, ratio, p_values))]
    if any(model.bootstrap for model in models):
        notes.append(_thin_limits(evidence, names))
    if setup.screen:
        removed = and_joined(evidence.screened) or "no variable"
        notes.append(f"Screening by the LASSO path removed {removed} beforehand; no interval allows for that step.")
    return [note for note in notes if note]


def _sample(evidence: Evidence) -> str:
    setup, model = evidence.setup, evidence.coding.model
    sizes = [f"n = {setup.n:,}" + " complete cases" * (setup.missing_data == "CC")]
    sizes += [counted(setup[noun + "s"], noun) for noun in ("event", "group") if setup[noun + "s"] is not None]
    sizes += [f"M = {setup.M} imputations, pooled by Rubin's rules"] * (setup.M > 1)
    grouping = "a random intercept" if model.family != "cox" else "a frailty" if model.frailty else "robust errors"
    shared = {
        f"strata by {and_joined(list(model.strata))}": model.strata,
        f"{grouping} by {model.group}": model.group is not None,
        "an offset": model.offsets,
        "analysis weights": model.weights is not None,
    }
    parts = and_joined([part for part, present in shared.items() if present])
    return "; ".join(sizes) + "." + f" All models have {parts}." * bool(parts)


def _unadjusted(evidence: Evidence) -> str:
    terms = evidence.coding.model.terms
    interactions = any(term.contains(other) for term in terms if len(term.variables) > 1 for other in terms)
    return "each term alone" + ", an interaction with its main effects" * interactions


def _selection(evidence: Evidence) -> str:
    setup = evidence.setup
    if setup.criterion is None:
        how = f"penalty chosen by {setup.kfold}-fold cross-validation"
    else:
        how = f"{'stepwise selection' if is_stepwise(setup) else 'the best candidate'} by {criterion_name(setup)}"
    if setup.get("lambda_choice") == "common":
        return f"one {how} for all imputations"
    return how + " in each imputation, a coefficient counting as 0 where it was left out" * (setup.M > 1)


def _averaging(evidence: Evidence) -> str:
    setup = evidence.setup
    if setup.method == "MA.criterion":
        models = "the models in Occam's window" if setup.criterion == "BIC+" else "the candidates"
        return f"{models} weighted by {criterion_name(setup)}"
    if setup.method == "LAE":
        return f"{penalty_name(setup)} estimates averaged over their penalties"
    models = "all subsets" if setup.get("model_subset") == "all" else "nested models"
    return f"{'Mallows' if setup.method == 'MMA' else 'jackknife'} weights over {models}"


def _importance(evidence: Evidence) -> list[str]:
    if frames.importance(evidence) is None:
        return []
    if frames.is_posterior(evidence):
        return ["PEP: posterior effect probability, the summed BIC weight of the models that hold the term."]
    weight = " ".join(filter(None, [evidence.setup.criterion, "weight"]))
    return [f"Importance: the summed {weight} of the models that hold the term."]


def _limits(evidence: Evidence, models: list[Shown], ratio: bool, p_values: bool) -> list[str]:
    setup, draws = evidence.setup, evidence.main.draws
    chosen = [model for model in models if model.name in (SELECTION, AVERAGING)]
    sentences = []
    if chosen and draws is not None:
        failed = setup.B - len(draws.numbers)
        less = f" (less {failed:,} that failed)" * bool(failed)
        sentences.append(f"Bootstrap limits are percentiles of B = {setup.B:,} replicates{less}.")
        if any((model.values[~model.absent, 1:] == ratio).any() for model in chosen):
            sentences.append(f"A limit of exactly {ratio:d} comes from replicates that left the term out.")
    elif any(model.has_limits for model in chosen):
        steps = " and ".join(model.name for model in chosen)
        sentences.append(f"Limits after {steps} are the ordinary ones, not bootstrap limits, and may be too narrow.")
    elif chosen:
        sentences.append("No limits were computed for the averaged model.")
    return sentences + ["P-values are from two-sided Wald tests."] * p_values


def _thin_limits(evidence: Evidence, names: Names) -> str:
    """A rare level is missing from some resamples; its limits then look better than they are."""
    assert evidence.main.draws is not None
    labels = evidence.coding.layout.labels
    counts = (~np.isnan(evidence.main.draws.values[:, : len(labels)])).sum(axis=0)
    thin = [
        f"{names.flat[label]} ({count:,})"
        for label, count in zip(labels, counts, strict=True)
        if count < len(evidence.main.draws.values)
    ]
    return f"Fewer replicates could estimate {and_joined(thin, 8)}." * bool(thin)
