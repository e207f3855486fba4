"""Multiple imputation by chained equations, as R's mice does it."""

from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from mami.api.imputations import Columns, Imputations, announced
from mami.checks import accepts_dotted, resolve_seed, whole
from mami.impute.frames import checked_frame, impute_frame
from mami.impute.mice.imputer import MiceImputer
from mami.inputs.table import to_table

MethodName = Literal["pmm", "norm", "logreg", "polyreg", "polr", "cart", ""]
VisitOrder = Literal["roman", "arabic", "monotone", "revmonotone"]


@accepts_dotted
def mice(
    data: pd.DataFrame,
    m: int = 5,
    method: MethodName | Sequence[str] | Mapping[str, str] | pd.Series | None = None,
    predictorMatrix: Mapping[str, Columns] | pd.DataFrame | ArrayLike | None = None,
    *,
    visitSequence: VisitOrder | Sequence[str | int] | None = None,
    defaultMethod: Sequence[MethodName] = ("pmm", "logreg", "polyreg", "polr"),
    maxit: int = 5,
    donors: int = 5,
    printFlag: bool = True,
    r_compat: bool = False,
    seed: int | None = None,
) -> Imputations:
    """Impute by chained equations.

    Each imputation is a chain that starts from random observed values and then, `maxit` times over, redraws each
    column's missing values from a regression on the others. For numbers, with q coefficients and n observed rows::

        s*² = RSS / χ²(n - q),    β* ~ N(β̂, s*² (X'X)⁻¹)

    "norm" imputes xβ* + s* N(0, 1); "pmm" copies the value of an observed row whose xβ̂ is near xβ*.

    Parameters
    ----------
    data
        The data, with missing values.
    m
        The number of imputations.
    method
        "pmm", "norm", "logreg", "polyreg", "polr", "cart", a formula such as "~I(wt / ht^2)" to compute the column,
        or "" to leave it: one for all columns, a list with one for each, or a dict for those that differ from
        `defaultMethod`.
    predictorMatrix
        A square matrix or data frame with 1 where the column predicts the row, or a dict
        ``{column: [its predictors]}``. By default every column predicts every other.
    visitSequence
        "roman" (left to right, the default), "arabic", "monotone" (fewest missing first), "revmonotone", or columns.
    defaultMethod
        The methods for numbers, two levels, more levels, and more levels in order.
    maxit
        The number of sweeps in each chain.
    donors
        How many of the nearest rows "pmm" chooses from.
    printFlag
        R's switch for screen output. It is accepted so that R calls carry over; nothing is printed.
    r_compat
        Keep the quirks of R's mice, such as "polyreg" without drawn parameters. A note says where one matters.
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
    m = whole("m", m, 1)
    seed = resolve_seed(seed)
    table = to_table(original)
    return announced(impute_frame(MiceImputer(table, keywords), original, table, m, seed))
