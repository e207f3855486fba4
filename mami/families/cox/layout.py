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
# data.settings, counted from the end, since a sandwich puts its own first: the address of `evaluate` for Firth's
# penalty, and for start-stop data those of their three kernels and the padded number of event times. Else 0.
EVALUATE_AT, SET_SUMS_AT, ROW_SUMS_AT, CLOSE_RANKS_AT, TIME_COUNT = range(-5, 0)
SETTING_COUNT = 5

LARGEST_ETA = 650.0  # beyond it, sums of exponentials would overflow
NEGLIGIBLE = 45.0  # a row this far below another on the log scale adds nothing to their risk set

CLOSE_RANKS = numba.boolean(DATA, VECTOR)
close_ranks_at = caller(CLOSE_RANKS)
SET_SUMS = numba.void(DATA, VECTOR, VECTOR, VECTOR)
ROW_SUMS = numba.void(DATA, VECTOR, VECTOR)
set_sums_at = caller(SET_SUMS)
row_sums_at = caller(ROW_SUMS)
