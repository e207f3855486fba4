"""`describe()`: a paper's first table."""

from collections.abc import Mapping, Sequence

from mami.answers.first_table import DescribeOptions, of_data
from mami.api.table import PaperTable
from mami.checks import accepts_dotted, flag
from mami.inputs.sources import Data, gather
from mami.report.tables.first_table import first_table


@accepts_dotted
def describe(
    data: Data,
    by: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    median: bool | Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    imputed: bool = True,
    id: str | None = None,
    sweights: str | None = None,
    fweights: str | None = None,
    where: str | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    caption: str | None = None,
) -> PaperTable:
    """A paper's first table: mean (SD), median (quartiles) or n (%), the number missing, and standardised differences.

    Parameters
    ----------
    data
        A data frame, a path, or imputations.
    by
        The column that makes the groups, or an expression such as `"cut(age, c(0, 65, Inf))"`.
    columns
        Those to describe, in order. By default all that hold numbers or at most 20 levels.
    median
        The columns to show by their median and quartiles; True for all, and False for none. By default those whose
        skewness is beyond 1.
    categorical
        Columns of numbers that are codes. Those of at most five whole numbers are taken for codes anyway.
    imputed
        For imputations: pool them, or with False describe the observed values.
    id
        The column that names the person or group of each row. What is constant within it is counted once.
    sweights, fweights, where
        As for `mami()`. Counts leave out the sampling weights.
    labels, digits, caption
        As for `Result.table()`.

    Returns
    -------
    PaperTable
        `to_frame(numbers=True)` has every statistic of every column, unrounded.

    Examples
    --------
    >>> import mami
    >>> table = mami.describe(mami.datasets.lung(), by="sex", columns=["age", "wt.loss"])
    >>> table.to_frame().iloc[0, 0]
    '62.4 (9.1)'
    """
    source = gather(data, "data")
    is_imputed = flag("imputed", imputed) and (len(source) > 1 or source.original is not None)
    options = DescribeOptions(by=by, columns=columns, median=median, categorical=categorical, imputed=is_imputed)
    numbers = of_data(source, options, id=id, sweights=sweights, fweights=fweights, where=where)
    return PaperTable(first_table(numbers, labels, digits, caption))
