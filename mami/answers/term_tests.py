"""The pooled test of each term of a result's full model."""

import pandas as pd

from mami.errors import MamiError
from mami.inference.terms import term_tests
from mami.numerics.threads import one_blas_thread
from mami.results.fitted import FULL, FittedAnalysis


def tests_of(fitted: FittedAnalysis) -> tuple[pd.DataFrame, list[str]]:
    """`F`, `df1`, `df2` and `p` by term, with notes."""
    if FULL not in fitted.estimators:
        raise MamiError(
            "tests() needs the full model, which has too many coefficients to be fitted. Remove terms, for instance "
            "with screen=."
        )
    with one_blas_thread():
        return term_tests(fitted.designs(), fitted.settings, fitted.estimators[FULL].rules.complete_df)
