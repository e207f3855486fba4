"""Multiple imputation from a multivariate normal model, as R's Amelia does it."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from mami.api.imputations import Columns, Imputations, announced
from mami.checks import accepts_dotted, resolve_seed, whole
from mami.errors import MamiError
from mami.impute.amelia.imputer import AmeliaImputer
from mami.impute.columns import is_incomplete
from mami.impute.frames import checked_frame, impute_frame
from mami.inputs.table import to_table

Row = Sequence[str | float | None]
Rows: TypeAlias = Row | Sequence[Row] | np.ndarray | pd.DataFrame


@accepts_dotted
def amelia(
    x: pd.DataFrame,
    m: int = 5,
    p2s: int = 1,
    *,
    idvars: Columns | None = None,
    ts: str | int | None = None,
    cs: str | int | None = None,
    polytime: int | None = None,
    splinetime: int | None = None,
    intercs: bool = False,
    lags: Columns | None = None,
    leads: Columns | None = None,
    startvals: int = 0,
    tolerance: float = 1e-4,
    logs: Columns | None = None,
    sqrts: Columns | None = None,
    lgstc: Columns | None = None,
    noms: Columns | None = None,
    ords: Columns | None = None,
    empri: float | None = None,
    priors: Rows | None = None,
    autopri: float = 0.05,
    emburn: tuple[int, int] = (0, 0),
    bounds: Mapping[str, Sequence[float | None]] | Rows | None = None,
    max_resample: int = 100,
    boot_type: Literal["ordinary", "none"] = "ordinary",
    r_compat: bool = False,
    seed: int | None = None,
) -> Imputations:
    """Impute by bootstrapped EM under a multivariate normal model.

    For each imputation the rows are resampled, EM finds that resample's mean μ and covariance Σ, and the missing part
    u of each original row is drawn given its observed part o::

        N(μ_u + Σ_uo Σ_oo⁻¹ (x_o - μ_o),  Σ_uu - Σ_uo Σ_oo⁻¹ Σ_ou)

    Variables are given by name or by position, counted from 1.

    Parameters
    ----------
    x
        The data, with missing values.
    m
        The number of imputations.
    p2s
        R's level of screen output. It is accepted so that R calls carry over; nothing is printed.
    idvars
        Columns that neither predict nor are imputed.
    ts, cs
        The time and the unit of a panel. They are not imputed.
    polytime, splinetime
        Add a polynomial in time of degree 0 to 3, or a cubic spline with 0 to 6 terms.
    intercs
        Give each unit its own intercept and time terms.
    lags, leads
        Variables whose previous or next value within the unit also predicts.
    startvals
        0 starts EM from the complete rows, 1 from the identity matrix.
    tolerance
        EM stops when no standardised moment moves by more than this.
    logs, sqrts, lgstc
        Variables to model as logarithms, square roots or logits. One that is not positive is shifted to start
        at 1 before its logarithm is taken.
    noms, ords
        Unordered and ordered categories. Every categorical or text column must be in one, or in `idvars` or `cs`.
    empri
        A ridge prior on Σ, worth this many rows.
    priors
        Rows of (row, column, mean, sd) or (row, column, low, high, level). Row 0 stands for the whole column.
    autopri
        The share of the rows up to which `empri` may grow when EM meets singular covariances.
    emburn
        The fewest and the most EM iterations; 0 sets no limit.
    bounds
        Rows of (column, lower, upper), or a dict ``{column: (lower, upper)}``. None leaves an end open.
    max_resample
        How often a row is redrawn to meet its bounds before it is clipped.
    boot_type
        "ordinary", or "none" to fit the rows as they are, which ignores the uncertainty of μ and Σ.
    r_compat
        Keep the quirks of R's Amelia, such as `logs` giving values 1 too high. A note says where one matters.
    seed
        Fixes the imputations. Without it one is drawn, and kept in the result.

    Returns
    -------
    Imputations
        Frames with the index, columns and types of `x`, except that imputed integers outside `noms` and `ords`
        become real.

    References
    ----------
    Honaker, King and Blackwell (2011). Amelia II: a program for missing data. Journal of Statistical Software 45(7).

    Examples
    --------
    >>> import mami
    >>> len(mami.amelia(mami.datasets.freetrade(), ts="year", cs="country", noms="signed", seed=1))
    5
    """
    keywords = {name: value for name, value in locals().items() if name not in ("x", "m", "p2s", "seed")}
    original = checked_frame("x", x)
    m = whole("m", m, 1)
    seed = resolve_seed(seed)
    table = to_table(original)
    imputer = AmeliaImputer(table, keywords)
    if not any(is_incomplete(table[name]) for name in imputer.scales):
        raise MamiError("Nothing is missing outside idvars, ts and cs, so there is nothing to impute. Use x as it is.")
    return announced(impute_frame(imputer, original, table, m, seed))
