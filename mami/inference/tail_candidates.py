"""The four candidate sets of `mataci()`, which all imputations share."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from mami.arrays import Flags, Floats
from mami.design.coding import Coding
from mami.design.constraints import Constraints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.inference.bootstrap import Draws
from mami.methods.criteria import Scored, score
from mami.methods.method import Settings
from mami.methods.search.runner import Request, fit_each, search
from mami.methods.search.size import describe_count
from mami.methods.stepwise import step_down
from mami.numerics.newton import FAILED, SEPARATED
from mami.progress import progress_bar

SELECTIONS = ("Freq", "Bayes", "Step", "all")
_AIC, _BIC = Settings("AIC"), Settings("BIC")
_WINDOW = math.log(20)
_MOST_CANDIDATES = 2**15


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """`members` is (candidates, terms). `inclusion` is None where it is the sum of AIC weights."""

    members: Flags
    inclusion: Floats | None = None
    zero_corrected: Draws | None = None
    notes: tuple[str, ...] = ()


def all_subsets(constraints: Constraints) -> CandidateSet:
    count = constraints.count() or constraints.most()
    if constraints.most() > 2**22 or count > _MOST_CANDIDATES:
        raise MamiError(
            f"{describe_count(count)}, and tail areas can be summed over {_MOST_CANDIDATES:,}. "
            "Name terms in fixed=, lower threshold=, or use selection='Bayes'."
        )
    return CandidateSet(np.concatenate([np.zeros((0, len(constraints.fixed)), dtype=bool), *constraints.candidates()]))


def below_backward_aic(scored: Sequence[Scored], constraints: Constraints) -> CandidateSet:
    chosen = np.unique([step_down(one, constraints, reentry=False).members[0] for one in scored], axis=0)
    sets = [all_subsets(replace(constraints, banned=~members)).members for members in chosen]
    note = "selection='Step' ignores the choice of the model, and its intervals undercover badly. Prefer 'Freq'."
    return CandidateSet(np.unique(np.concatenate(sets), axis=0), notes=(note,))


def occam_window(designs: Sequence[Design], constraints: Constraints) -> CandidateSet:
    scored = [score(design, _BIC) for design in designs]
    windows = [search(one.model, one.scoring, constraints, Request(math.inf, False, 1, _WINDOW)).best for one in scored]
    members = np.unique(np.concatenate([window.members for window in windows]), axis=0)
    return CandidateSet(members, summed_weights(scored, members))


def summed_weights(scored: Sequence[Scored], members: Flags) -> Floats:
    """Each term's share of the weight, averaged over the imputations."""
    if not len(members):
        return np.zeros(members.shape[1])
    return np.mean([softmax(fit_each(one.model, one.scoring, members)[0].log_weight) @ members for one in scored], 0)


def often_selected(
    coding: Coding, designs: Sequence[Design], constraints: Constraints, nboot: int, threshold: Floats, seed: int
) -> CandidateSet:
    """Terms that backward AIC keeps in enough resamples join the fixed ones (Uvarov 2019)."""
    kept, coefficients, failures = [], {}, Counter[str]()
    with progress_bar(nboot, "Resampling", "resamples") as bar:
        for index, stream in enumerate(np.random.SeedSequence(seed).spawn(nboot)):
            design = designs[index % len(designs)]
            resample = design.take(np.random.default_rng(stream).integers(design.n, size=design.n))
            try:
                members, estimate = _backward_aic(resample, constraints)
            except MamiError as error:
                failures[str(error).split(". ")[0]] += 1
            else:
                kept.append(members)
                if estimate is not None:
                    coefficients[index + 1] = np.where(coding.inestimable(resample), np.nan, estimate)
            bar.update()
    causes = "; ".join(f"{cause} ({count})" for cause, count in failures.most_common(3))
    if not kept:
        raise MamiError(f"Every resample failed: {causes}. Remove terms, or use selection='all' or 'Bayes'.")
    shares = np.mean(kept, axis=0)
    fixed = constraints.fixed | (shares >= threshold)
    if fixed.all() and not constraints.fixed.all():
        fixed &= constraints.fixed | (shares > shares[~constraints.fixed].min())
    notes = [f"{failures.total()} of {nboot} resamples failed and are left out: {causes}."] * bool(failures)
    if separated := len(kept) - len(coefficients):
        notes.append(f"{separated} of {nboot} resamples were separated: they count for inclusion, not zero_corrected.")
    values = np.array([*coefficients.values()]).reshape(len(coefficients), len(designs[0].x))
    members = all_subsets(replace(constraints, fixed=fixed)).members
    return CandidateSet(members, shares, Draws(np.array([*coefficients], dtype=np.int64), values), tuple(notes))


def _backward_aic(design: Design, constraints: Constraints) -> tuple[Flags, Floats | None]:
    """The terms kept, and their coefficients unless the data are separated."""
    scored = score(design, _AIC)
    model = scored.model
    if model.full.status == FAILED:
        raise MamiError("The full model did not converge")
    members = step_down(scored, constraints, reentry=False).members[0]
    if model.full.status == SEPARATED:
        return members, None
    return members, model.original_coef(model.fit(model.coefficients_of(members), errors=False).coef)
