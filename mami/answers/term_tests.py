"""Which terms matter: the pooled test of each in the full model, and how often each was selected."""

import pandas as pd

from mami.bootstrap.replicate import selected_terms
from mami.errors import MamiError
from mami.methods.pooled_tests import full_model_tests
from mami.numerics.threads import one_blas_thread
from mami.results.fitted import FULL, SELECTION, FittedAnalysis, remembered


def tests_of(fitted: FittedAnalysis) -> tuple[pd.DataFrame, list[str]]:
    """Test each term of the full model by D1, together with the terms that contain it: `F`, `df1`, `df2` and `p`."""
    if FULL not in fitted.estimators:
        raise MamiError(
            "tests() needs the full model, which could not be fitted: it has too many coefficients, or model= did not "
            "converge in it. Remove terms, for instance with screen=."
        )
    rows, notes = _tests(fitted)
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["F", "df1", "df2", "p"]), list(notes)


@remembered("tests")
def _tests(fitted: FittedAnalysis) -> tuple[dict[str, tuple[float, ...]], list[str]]:
    full = fitted.estimators[FULL]
    with one_blas_thread():
        tests, notes = full_model_tests(fitted.designs(), fitted.settings, full.rules.complete_df, full.parts)
    return {term: (test.statistic, test.df1, test.df2, test.p) for term, test in tests.items()}, notes


def selection_frequency(fitted: FittedAnalysis) -> pd.DataFrame | None:
    """By term, the share of the `Imputations`, and of any `Replicates`, whose selected model holds it."""
    selection = fitted.reported.get(SELECTION)
    if selection is None:
        return None
    layout = fitted.coding.layout
    shares = {"Imputations": selected_terms(selection.parts, layout)}
    if selection.draws is not None and selection.draws.selected_terms is not None:
        shares["Replicates"] = selection.draws.selected_terms
    return pd.DataFrame(shares, list(layout.term_labels), copy=True)
