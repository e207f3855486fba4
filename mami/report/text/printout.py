"""What `print` shows of a `mami()` result: what was done in words, and then the tables under R's headings."""

import numpy as np
import pandas as pd

from mami.report.text import wording
from mami.report.text.display import Printout, Section, as_text, footnotes_of, format_number
from mami.report.text.naming import names_of
from mami.results import frames
from mami.results.displayed import shown
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis

_ENOUGH_REPLICATES = 200
_HEADINGS = {AVERAGING: "model averaging", SELECTION: "model selection", FULL: "the full model"}
_ERROR_COLUMNS = ["Std.Error", "(Boot. SE)"]


def printout_of(fitted: FittedAnalysis) -> Printout:
    setup = fitted.setup
    names = fitted.chosen or [FULL]
    sections = [
        section for name in names if fitted.coding.layout.labels for section in _estimate_sections(fitted, name)
    ]
    importance = frames.importance(fitted)
    if importance is not None:
        shares = importance.map("{:.3f}".format)
        if frames.is_posterior(fitted):
            sections.append(Section("Posterior effect probabilities:", shares.to_frame("PEP")))
        else:
            sections.append(Section("Variable importance:", shares.to_frame("VI")))
    title = f"{fitted.words.title} model, {setup.method}"
    if setup.criterion:
        title += f" with {setup.criterion}"
    if setup.r_compat:
        title += ", r_compat=True"
    facts = [setup.formula, *what_was_done(fitted), *_which_to_report(fitted)]
    if not fitted.coding.layout.labels:
        facts.append("The model has no coefficients. Use predict(times=), or plot(kind='survival').")
    if fitted.coding.layout.periods:
        facts.append("A later period's coefficient is its change from the first; table() gives each period's own.")
    return Printout(title, facts, sections, _footnotes(fitted))


def what_was_done(fitted: FittedAnalysis) -> list[str]:
    """The sample, the method and the scale, a line each."""
    setup = fitted.setup
    sizes = wording.sample_sizes(fitted)
    if setup.M > 1:
        sizes.append(f"M = {setup.M} imputations")
    if fitted.main.draws is not None:
        sizes.append(f"B = {setup.B:,} bootstrap samples")
    lines = [", ".join(sizes), *wording.exclusions(setup), *wording.outcome_remarks(fitted, names_of(fitted))]
    if AVERAGING in fitted.chosen:
        lines.append(f"Averaging: {wording.how_averaged(fitted)}.")
    if SELECTION in fitted.chosen:
        lines.append(f"Selection: {wording.how_selected(fitted)}.")
    scale = f"Estimates are {wording.scale_plural(fitted, setup.report_exp)}"
    if setup.M > 1 and not wording.is_stacked(setup):
        scale += ", pooled by Rubin's rules"
    if fitted.main.has_intervals:
        scale += f", with {wording.level_text(setup)} confidence intervals"
    if fitted.coding.layout.labels:
        lines.append(f"{scale}.")
    if setup.report_exp and fitted.thresholds.any():
        lines.append("Thresholds stay on the link scale.")
    figures = wording.further_figures(fitted)
    if setup.get("lambda_choice") in ("common", "stacked"):
        figures["common penalty"] = fitted.mean_of("penalty") or 0.0
    return lines + [f"{wording.capitalised(name)}: {format_number(value)}" for name, value in figures.items()]


def _which_to_report(fitted: FittedAnalysis) -> list[str]:
    if not fitted.chosen:
        return []
    step = fitted.chosen[0]
    if fitted.main.draws is not None:
        advice = f"Report the bootstrap confidence intervals after {step}: they allow for the choice of model."
        if fitted.setup.B < _ENOUGH_REPLICATES:
            advice += f" For a paper, use B={_ENOUGH_REPLICATES} or more."
        return [advice]
    if not fitted.main.has_intervals:
        return ["For confidence intervals to report, use inference='+boot'."]
    return [f"Confidence intervals after {step} may be too narrow. For those to report, use inference='+boot'."]


def _footnotes(fitted: FittedAnalysis) -> list[str]:
    lines = []
    skipped = fitted.largest("skipped_weight")
    if skipped is not None and skipped >= wording.LEAST_SKIPPED_WEIGHT:
        lines.append(f"Models that together hold at most {skipped:.2%} of the weight were not fitted.")
    disagreement = fitted.largest("chain_disagreement")
    if disagreement is not None:
        lines.append(f"Models were sampled; the chains' importances differ by at most {format_number(disagreement)}.")
    return lines + footnotes_of(fitted.notes, fitted.r_differences)


def _estimate_sections(fitted: FittedAnalysis, name: str) -> list[Section]:
    heading = f"Estimates for {_HEADINGS[name]}"
    table = frames.coefficient_table(fitted, name)
    assert table is not None
    ordinary = shown(fitted, name, bootstrap=False)
    listed = frames.listed(fitted, name)
    text = _as_text(fitted, table, ordinary.unbounded[listed])
    text.iloc[ordinary.absent[listed], :] = "--"
    sections = [Section(f"{heading}:", text)]
    table = frames.bootstrap_table(fitted, name)
    if table is not None:
        text = _as_text(fitted, table, shown(fitted, name).unbounded[listed])
        text.iloc[ordinary.absent[listed], 0] = "--"
        sections.append(Section(f"{heading} (bootstrap confidence intervals):", text))
    return sections


def _as_text(fitted: FittedAnalysis, table: pd.DataFrame, unbounded: np.ndarray) -> pd.DataFrame:
    """`unbounded` is (coefficients, 3), for the estimate and the ends of its interval."""
    if fitted.setup.report_exp:
        table = table.drop(columns=_ERROR_COLUMNS, errors="ignore")
    text = as_text(table)
    for column, flags in zip(("Estimate", "Lower CI", "Upper CI"), unbounded.T, strict=True):
        text.loc[flags, column] = "unbounded"
    for column in text.columns.difference(["Estimate", "Lower CI", "Upper CI"]):
        text.loc[unbounded.any(axis=1), column] = ""
    return text
