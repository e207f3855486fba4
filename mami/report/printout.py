"""What `print` shows of a `mami()` result, under R's headings."""

from typing import TYPE_CHECKING

from mami.errors import counted
from mami.report.display import Printout, Section, as_text, format_number, noted
from mami.results import frames
from mami.results.evidence import AVERAGING, SELECTION, Evidence

if TYPE_CHECKING:
    from mami.api.result import Result

FAMILY_NAMES = {"gaussian": "Linear", "binomial": "Logistic", "poisson": "Poisson", "cox": "Cox"}
RATIO_NAMES = {"gaussian": "exp(coefficient)", "binomial": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}


def printout_of(result: "Result") -> Printout:
    evidence, setup = result._evidence, result.setup
    sections = [section for name in (AVERAGING, SELECTION) for section in _estimate_sections(evidence, name)]
    if (importance := result.variable_importance) is not None:
        posterior = frames.is_posterior(evidence)
        heading = "Posterior effect probabilities:" if posterior else "Variable importance:"
        sections.append(Section(heading, importance.map("{:.3f}".format).to_frame("PEP" if posterior else "VI")))
    footnotes = noted(evidence.notes)
    if count := len(evidence.r_differences):
        footnotes.append(f"Differs from R MAMI in {counted(count, 'respect')}: see r_differences, and r_compat=True.")
    title = f"{FAMILY_NAMES[setup.model]} model, {setup.method}" + (
        f" with {setup.criterion}" if setup.criterion else ""
    )
    return Printout(title + ", r_compat=True" * setup.r_compat, _facts(result), sections, footnotes)


def _facts(result: "Result") -> list[str]:
    setup = result.setup
    sizes = [f"n = {setup.n:,}"]
    sizes += [counted(setup[noun + "s"], noun) for noun in ("event", "group") if setup[noun + "s"] is not None]
    sizes += [f"M = {setup.M}", f"B = {setup.B if setup.inference == '+boot' else 0}"]
    scale = f"; estimates are {RATIO_NAMES[setup.model]}s" if setup.report_exp else ""
    facts = [setup.formula, f"{', '.join(sizes)}; {100 * setup.CI:g}% limits{scale}"]
    if (counts := result.n_models) is not None:
        stepwise = setup.method == "MS.criterion" and setup.criterion not in ("CV", "GCV")
        kind = "Models in Occam's window" if setup.criterion == "BIC+" else "Models tried" if stepwise else "Candidates"
        skipped = f"; skipped weight at most {result.skipped_weight:.2g}" if result.skipped_weight else ""
        facts.append(
            f"{kind}: {'; '.join(f'{n:,}' for n in (counts[:1] if len(set(counts)) == 1 else counts))}{skipped}"
        )
    penalty = result.lambda_
    figures = {
        "Models were sampled; the chains' importances differ by at most": result.chain_disagreement,
        f"Variance of the {'frailty' if setup.model == 'cox' else 'random intercept'}:": result.variance_component,
        "Overdispersion c:": result.overdispersion,
        "Common penalty:": penalty if isinstance(penalty, float) else None,
    }
    return facts + [f"{label} {format_number(value)}" for label, value in figures.items() if value is not None]


def _estimate_sections(evidence: Evidence, name: str) -> list[Section]:
    sections = []
    for heading, table, blanked in (
        (f"Estimates for model {name}:", frames.coefficient_table(evidence, name), slice(None)),
        (f"Estimates for model {name} (bootstrap limits):", frames.bootstrap_table(evidence, name), slice(1)),
    ):
        if table is not None:
            hidden = ["Std.Error", "(Boot. SE)"] if evidence.setup.report_exp else []
            text = as_text(table.drop(columns=hidden, errors="ignore"))
            text.iloc[frames.never_selected(evidence, name), blanked] = "--"
            sections.append(Section(heading, text))
    return sections
