"""Multiple imputation by chained equations, as R's mice does it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mami.api.imputations import Imputations, as_public
from mami.checks import accepts_dotted, resolve_seed, whole
from mami.errors import warn
from mami.impute.frames import as_imputations, checked_frame
from mami.impute.mice.imputer import MiceImputer
from mami.inputs.imputations import Recipe
from mami.inputs.table import to_table


@accepts_dotted
def mice(
    data: pd.DataFrame,
    m: int = 5,
    method: Any = None,
    predictorMatrix: Any = None,
    *,
    visitSequence: Any = None,
    defaultMethod: Sequence[str] = ("pmm", "logreg", "polyreg", "polr"),
    maxit: int = 5,
    donors: int = 5,
    printFlag: bool = True,
    r_compat: bool = False,
    seed: int | None = None,
) -> Imputations:
    """Impute by chained equations.

    Each imputation is a chain that starts from random observed values and then, `maxit` times over, redraws each
    column's gaps from a regression on the others. For numbers, with q coefficients and n observed rows::

        s*² = RSS / χ²(n - q),    β* ~ N(β̂, s*² (X'X)⁻¹)

    "norm" imputes xβ* + s* N(0, 1); "pmm" copies the value of an observed row whose xβ̂ is near xβ*.

    Parameters
    ----------
    data
        The data, with gaps.
    m
        The number of imputations.
    method
        "pmm", "norm", "logreg", "polyreg", "polr", or "" to leave the gaps: one for all columns, a list with one for
        each, or a dict for those that differ from `defaultMethod`.
    predictorMatrix
        A square matrix or data frame with 1 where the column predicts the row, or a dict
        ``{column: [its predictors]}``. By default every column predicts every other.
    visitSequence
        "roman" (left to right, the default), "arabic", "monotone" (fewest gaps first), "revmonotone", or the columns.
    defaultMethod
        The methods for numbers, two levels, more levels, and more levels in order.
    maxit
        The number of sweeps in each chain.
    donors
        How many of the nearest rows "pmm" chooses from.
    printFlag
        R's switch for screen output. It is accepted so that R calls carry over; nothing is printed.
    r_compat
        As R does, leave out text columns, and predictors whose variance is small in their own units.
    seed
        Fixes the imputations. Without it one is drawn, and kept in the result.

    Returns
    -------
    Imputations
        Frames with the index, columns and types of `data`, except that integers imputed by "norm" become real.

    References
    ----------
    van Buuren and Groothuis-Oudshoorn (2011). mice: multivariate imputation by chained equations in R.
    Journal of Statistical Software 45(3).

    Examples
    --------
    >>> import mami
    >>> len(mami.mice(mami.datasets.lung(), method={"wt.loss": "norm"}, seed=1))
    5
    """
    keywords = {name: value for name, value in locals().items() if name not in ("data", "m", "printFlag", "seed")}
    original = checked_frame("data", data)
    m, seed = whole("m", m, 1), resolve_seed(seed)
    table = to_table(original)
    imputer = MiceImputer(table, keywords)
    run = imputer.run(table, m, np.random.default_rng(seed))
    for note in run.notes:
        warn(note)
    return as_public(as_imputations(original, table, run.completed, run.notes, seed, Recipe("mice", imputer.settings)))
