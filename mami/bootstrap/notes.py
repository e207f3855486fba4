"""What a reader of a bootstrap's confidence intervals should know."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import stdtrit

from mami.arrays import Floats
from mami.bootstrap.replicate import ReplicateSummary
from mami.errors import listing
from mami.inference.pooling import Pooled
from mami.numerics.resampling import Draws, Replicates

_DOUBTFUL_LOSS = 0.1
_FAR_TAIL = 1e-4  # the chance of one more replicate so far from the others, if they are normal
_FAR_IN_ERRORS = 2.0  # a selected estimate may lie beside a spike of replicates at 0


def loss_notes(total: int, draws: Draws, labels: Sequence[str], has_factors: bool) -> list[str]:
    """Where over a tenth of the `total` replicates are missing, with the advice that fits the cause."""
    notes = []
    failed = total - len(draws.values)
    lost = np.isnan(draws.values).sum(axis=0)
    if failed > _DOUBTFUL_LOSS * total:
        notes.append(
            f"The bootstrap confidence intervals are in doubt: {failed} of {total} replicates failed, and those are "
            "no random share. Mend the cause; if it is a column outside the model, impute without that column."
        )
    else:
        lost += failed
    doubtful = dict.fromkeys(compress(labels, lost > _DOUBTFUL_LOSS * total))
    if doubtful:
        notes.append(
            f"The bootstrap confidence intervals of {listing(doubtful)} are in doubt: up to {lost.max()} of {total} "
            f"replicates could not estimate them, as they rest on a few rows. {_way_out(has_factors)}"
        )
    return notes


def _way_out(has_factors: bool) -> str:
    if has_factors:
        return "Merge thin levels, or remove the term."
    return "Remove the term, or use one that more rows bear on."


def separation_notes(replicates: Replicates[ReplicateSummary], has_factors: bool) -> list[str]:
    unstable = [replicate for replicate in replicates.values if replicate.unstable]
    if not unstable:
        return []
    terms = Counter(term for replicate in unstable for term in replicate.unstable_terms)
    where = ""
    if terms:
        where = f", in {listing(term for term, _ in terms.most_common())}"
    return [
        f"In {len(unstable)} of {replicates.count} bootstrap replicates, separation or a failed fit touched over 1% of "
        f"the weight{where}. They count towards the confidence intervals, and can inflate those and the bootstrap "
        f"mean and standard error. {_way_out(has_factors)}"
    ]


def mismatch_notes(draws: Draws, pooled: Pooled, labels: Sequence[str]) -> list[str]:
    """A last net under replicates that repeat another analysis than the estimate's."""
    far = [
        label
        for label, values, estimate, error in zip(labels, draws.values.T, pooled.estimate, pooled.error, strict=True)
        if _is_far(estimate, np.nan_to_num(error), values[~np.isnan(values)])
    ]
    if not far:
        return []
    return [
        f"The estimate of {listing(dict.fromkeys(far))} lies far outside its own bootstrap replicates, so do not "
        "report those confidence intervals. Check that the resamples are imputed as the data were, and that no edit "
        "came after."
    ]


def _is_far(estimate: float, error: float, values: Floats) -> bool:
    count = len(values)
    if count < 2 or values.min() <= estimate <= values.max():
        return False
    spread = -stdtrit(count - 1, _FAR_TAIL) * values.std(ddof=1) * math.sqrt(1 + 1 / count)
    if spread == 0 and not error > 0:
        return False
    return bool(abs(estimate - values.mean()) > max(spread, _FAR_IN_ERRORS * error))
