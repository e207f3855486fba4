"""`mataci()`: model-averaged tail-area confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.api.citable import Citable
from mami.arrays import Floats
from mami.checks import accepts_dotted, choice, number, resolve_seed, whole
from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.design.matrix import Layout
from mami.design.subset import hierarchy
from mami.design.terms import INTERCEPT, find_term
from mami.errors import MamiError, warn
from mami.families.family import Capability
from mami.families.registry import FAMILIES, ModelName, families_that_can
from mami.inference import tail_candidates as sets
from mami.inference.analysis import designs_of
from mami.inference.tail_areas import KINDS, TailArea
from mami.inputs.sources import Data, gather
from mami.methods.search.size import check_width
from mami.numerics.threads import one_blas_thread
from mami.pipeline.completion import as_given, completed
from mami.report.plots.forest import forest_figure
from mami.report.tables.cells import rows_of_frames
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.fitted import Setup
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_THRESHOLD = 0.5
_COLUMNS = ["Estimate", "Lower CI", "Upper CI"]


@dataclass(frozen=True, eq=False, repr=False)
class MataciResult(Citable):
    """Tail-area confidence intervals, on the link scale.

    Attributes
    ----------
    coefficients
        `Estimate`, `Lower CI` and `Upper CI`; NaN for a coefficient that is in no candidate.
    inclusion
        By term: the share of resamples that kept it ("Freq"), or else the weight of the candidates that hold it.
    n_models
        The number of candidates.
    zero_corrected
        With "Freq": the mean and percentiles of the resampled backward-AIC coefficients. They undercover.
    notes
        The warnings raised.
    setup
        The call, with its seed.
    """

    coefficients: pd.DataFrame
    inclusion: pd.Series
    n_models: int
    zero_corrected: pd.DataFrame | None
    notes: list[str]
    setup: Setup

    def _sources(self) -> list[str]:
        return ["uvarov2019", "turek2012", "fletcher2012"]

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"tail area": self.coefficients}
        if self.zero_corrected is not None:
            tables["zero-corrected"] = self.zero_corrected
        return tables

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """The short form: `Estimate`, `LCI` and `UCI`."""
        return self.coefficients.rename(columns={"Lower CI": "LCI", "Upper CI": "UCI"}).copy()

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """One long frame: `estimator` is "tail area" or "zero-corrected". Neither has standard errors."""
        return pd.concat([tidy_rows(name, table) for name, table in self._tables().items()], ignore_index=True)

    def _printout(self) -> Printout:
        setup = self.setup
        sections = [Section("Model-averaged tail-area intervals:", self.coefficients)]
        if self.zero_corrected is not None:
            sections.append(Section("Zero-corrected bootstrap (for comparison; it undercovers):", self.zero_corrected))
        sections.append(Section("Inclusion:", self.inclusion.map("{:.3f}".format).to_frame()))
        model = FAMILIES[setup.family].words.title
        sizes = f"n = {setup.n:,}, M = {setup.M}; {100 * setup.ci:g}% confidence intervals"
        return Printout(
            title=f"{model} model, {setup.cim} tail areas over the candidates {setup.selection!r}",
            facts=[setup.formula, f"{sizes}; candidates: {self.n_models:,}"],
            sections=sections,
            footnotes=footnotes_of(self.notes),
        )

    @accepts_dotted
    def plot(self) -> "Figure":
        """A forest plot of the slopes, beside the zero-corrected intervals if there are any. Returns the figure."""
        slopes = [table.drop(INTERCEPT, errors="ignore") for table in self._tables().values()]
        series = [f"Tail area ({self.setup.cim})", "Zero-corrected"][: len(slopes)]
        label = f"Coefficient with {100 * self.setup.ci:g}% confidence interval"
        return forest_figure(rows_of_frames(slopes), series, ratio=False, axis_label=label)


@accepts_dotted
def mataci(
    formula: str,
    data: Data,
    nboot: int = 1000,
    selection: sets.Selection = "Freq",
    cim: TailArea = "Score",
    ci: float = 0.95,
    family: ModelName = "binomial",
    fixed: str | Sequence[str] | None = None,
    threshold: float | Mapping[str, float] = 0.5,
    seed: int | None = None,
) -> MataciResult:
    """Confidence intervals that average the candidates' tail areas with AIC weights (Uvarov 2019).

    For each coefficient only the candidates that hold it count, so unlike in `mami()` no zeros enter.

    Parameters
    ----------
    formula
        The full model. `Surv()` implies Cox.
    data
        A data frame, whose complete cases are used, or imputed data in any form that `mami()` takes.
    nboot
        Resamples for `selection="Freq"`.
    selection
        The candidates. "Freq": all subsets, after fixing the terms that backward AIC keeps in enough resamples.
        "Bayes": Occam's window. "Step": all subsets of the backward AIC model. "all": all subsets.
    cim
        The tail area: "Wald", "PL" (profile likelihood), "Score", "Wald-PL" or "Wald-S".
    ci
        The confidence level.
    family
        "binomial", "gaussian", "poisson" or "cox".
    fixed
        Terms that every candidate holds.
    threshold
        The share of resamples that fixes a term: a number, or a dict by term (0.5 for those not named).
    seed
        Fixes the resamples. Without it, the one drawn is kept in `setup`.
    """
    nboot = whole("nboot", nboot, 1)
    ci = number("ci", ci, 0, 1, "()")
    seed = resolve_seed(seed)
    choice("selection", selection, sets.SELECTIONS)
    choice("cim", cim, KINDS)
    choice("family", family, families_that_can(Capability.PROFILE))
    given = as_given(gather(data, "data"), "imputed")
    model = model_from_formula(formula, given.tables[0], family, usual_family="binomial")
    if model.group is not None or model.outcome_count > 1:
        raise MamiError("mataci() takes no random intercept, cluster or second outcome. Use mami(inference='+boot').")
    m = len(given.tables)
    missing_data = "imputed"
    if m == 1:
        missing_data = "CC"
    complete = completed(given, model, missing_data, None, None, seed, r_compat=False)
    coding = learn_coding(model, complete.tables)
    layout = coding.layout
    check_width(layout)
    if coding.for_candidates().layout.spare.any():
        raise MamiError(
            "mataci() cannot take this formula: its factors would be coded otherwise in smaller candidates, so that "
            "their coefficients would change their meaning. Add the intercept, or the main effects of the interactions."
        )
    designs = designs_of(coding, complete.tables)
    constraints = hierarchy(layout, fixed)
    thresholds = _thresholds(threshold, layout)

    with one_blas_thread():
        chosen = sets.candidate_set(selection, designs, constraints, nboot, thresholds, seed)
        found = sets.average_tail_areas(designs, chosen, cim, ci)
    notes = [*complete.notes, *coding.notes, *found.notes]
    for note in notes:
        warn(note)
    setup = {
        "formula": model.formula(),
        "family": model.family,
        "selection": selection,
        "cim": cim,
        "ci": ci,
        "nboot": nboot,
        "seed": seed,
        "n": designs[0].n,
        "M": m,
    }
    return MataciResult(
        coefficients=pd.DataFrame(found.intervals, list(layout.labels), _COLUMNS),
        inclusion=pd.Series(found.inclusion, list(layout.term_labels), name="inclusion"),
        n_models=found.n_models,
        zero_corrected=_zero_corrected(chosen, layout, ci),
        notes=notes,
        setup=Setup(setup),
    )


def _thresholds(threshold: float | Mapping[str, float], layout: Layout) -> Floats:
    if not isinstance(threshold, Mapping | pd.Series):
        return np.full(len(layout.term_labels), number("threshold", threshold, 0, 1))
    values = np.full(len(layout.term_labels), _USUAL_THRESHOLD)
    for name, value in threshold.items():
        values[find_term(name, layout.model.terms, layout.term_labels, "threshold")] = number("threshold", value, 0, 1)
    return values


def _zero_corrected(chosen: sets.CandidateSet, layout: Layout, level: float) -> pd.DataFrame | None:
    if chosen.zero_corrected is None:
        return None
    lower, upper, mean, _ = chosen.zero_corrected.summary(level)
    return pd.DataFrame(np.column_stack([mean, lower, upper]), list(layout.labels), _COLUMNS)
