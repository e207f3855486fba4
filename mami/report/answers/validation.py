"""The words for a validation."""

from contextlib import suppress

from mami.answers.validation.validate import Validation
from mami.errors import MamiError
from mami.report.answers.presentation import Presentation, present
from mami.report.plots.validation import assessed_size, illustration_of
from mami.report.text.naming import names_of
from mami.report.text.wording import replicates_sentence
from mami.results.fitted import FittedAnalysis

_MEASURES = {
    "C": "concordance statistic",
    "R2": "share of variance explained",
    "Slope": "calibration slope (ideally 1)",
    "Intercept": "calibration in the large (ideally 0)",
    "O/E": "observed over expected risk (ideally 1)",
    "Brier": "mean squared error of the predicted risks",
    "RMSE": "root mean squared error",
}
_ALL_MEASURED = "This holds where every predictor is measured; where some must be imputed in use, the model does worse."


def of_performance(fitted: FittedAnalysis, name: str, found: Validation) -> Presentation:
    assessment = found.assessment
    if assessment.external:
        caption = "External validation"
        method = (
            f"The pooled coefficients, judged on new data ({assessed_size(assessment)}). Confidence intervals "
            "(CI) are those of the new data, with the model taken as given. It was developed as follows."
        )
    elif not found.B:
        caption = "Apparent performance"
        method = "The pooled coefficients, judged on the data that they were fitted to, which flatters them."
    else:
        caption = "Internal validation by the bootstrap"
        method = (
            f"{replicates_sentence(found.B)} Optimism is its performance in its own data less that in the original "
            "data (Harrell, Lee and Mark 1996); the corrected value is the apparent one less the mean optimism. Its "
            "confidence interval (CI) is the samples' own, shifted by the optimism (Noma et al. 2021); for "
            "calibration, that of the apparent value less each sample's optimism. With few events these intervals are "
            "somewhat too narrow."
        )
    measures = found.table.index.get_level_values(-1)
    key = "; ".join(f"{measure}, {meaning}" for measure, meaning in _MEASURES.items() if measure in measures) + "."
    if assessment.model.time is not None:
        key += f" O/E and the Brier score are at time {assessment.model.time:g}."
    if not assessment.imputed_without_outcome:
        key = f"{_ALL_MEASURED} {key}"
    illustration = None
    with suppress(MamiError):  # a Cox model has no plot without a time
        illustration = illustration_of(fitted, name, assessment, "calibration", names_of(fitted))[0]
    return present(
        fitted,
        name,
        caption=caption,
        stub="Measure",
        method=method,
        notes=found.notes,
        key=key,
        estimate=found.table.columns[-3],
        decimals={found.table.columns[-3]: 3},
        sources=["harrell1996", "noma2021"] if found.B else [],
        illustration=illustration,
    )
