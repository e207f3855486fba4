"""Where the partial likelihood keeps what, in its `Data`. `y` is weight times event."""

import numba

from mami.numerics.compiled import caller
from mami.numerics.likelihood import DATA, VECTOR

# Rows of data.work, by data row. The first holds the linear predictor, and then the martingale residual.
MARTINGALE, RISK, SUMS, EXPECTED, RELATIVE, WORK_ROWS = range(6)
# Rows of data.index, by event. Start-stop data add three, which are by event, by row and by row.
BEFORE, THROUGH, TIME_NUMBER, FIRST_CELL, LAST_CELL = range(5)
# Rows of data.table, by event. The risk sets' means of each column follow.
SHARE, WEIGHT, TOTAL, SPARE, MEANS = range(5)
# data.settings: the addresses of the two sums for start-stop data, or 0, and their number of event times.
SET_SUMS_AT, ROW_SUMS_AT, TIME_COUNT = range(3)

SET_SUMS = numba.void(DATA, VECTOR, VECTOR, VECTOR)
ROW_SUMS = numba.void(DATA, VECTOR, VECTOR)
set_sums_at = caller(SET_SUMS)
row_sums_at = caller(ROW_SUMS)
