"""The steps of `mataci()`: its four candidate sets, which all imputations share, and their averaged tail areas."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.special import softmax

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.design.matrix import Design, Layout
from mami.errors import MamiError, listing
from mami.inference.notes import merge_findings
from mami.inference.tail_areas import Candidate, TailArea, candidate, intervals
from mami.methods.criteria import ScoredModel, score
from mami.methods.criteria.registry import AIC, BIC
from mami.methods.diagnosis import aliasing_findings, no_candidate_left, terms_of
from mami.methods.estimable import Estimable, estimable_in
from mami.methods.method import Settings
from mami.methods.search.listed import fit_each
from mami.methods.search.records import best_within
from mami.methods.search.runner import search
from mami.methods.search.size import count_candidates
from mami.methods.stepwise import step_down
from mami.numerics.newton import FAILED, SEPARATED
from mami.numerics.resampling import AT_B_PLUS_ONE, Draws, run_replicates
from mami.progress import progress_bar

Selection = Literal["Freq", "Bayes", "Step", "all"]
SELECTIONS = get_args(Selection)
_ENOUGH_IMPUTATIONS = 20
_WINDOW = math.log(20)
_MOST_CANDIDATES = 2**15
_STEP_UNDERCOVERS = (
    "selection='Step' ignores the choice of the model, and its intervals undercover badly. Prefer 'Freq'."
)


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """The candidates whose tail areas are averaged. `members` is (candidates, terms).

    `inclusion` is None where it is the sum of AIC weights.
    """

    members: Flags
    inclusion: Floats | None = None
    zero_corrected: Draws | None = None
    notes: tuple[str, ...] = ()


def scored_by_aic(design: Design) -> ScoredModel:
    return score(design, Settings(criterion=AIC.name))


def all_subsets(constraints: Constraints, way_out: str = "use selection='Freq'") -> CandidateSet:
    count = count_candidates(constraints)
    if count.most > _MOST_CANDIDATES:
        raise MamiError(
            f"{count.sentence()}, and tail areas can be summed over {_MOST_CANDIDATES:,}. "
            f"Name in fixed= the terms that belong in every model, or {way_out}."
        )
    nothing = np.zeros((0, len(constraints.fixed)), dtype=bool)
    return CandidateSet(np.concatenate([nothing, *constraints.candidates()]))


def below_backward_aic(designs: Sequence[Design], constraints: Constraints) -> CandidateSet:
    """All subsets of the model that backward AIC selects in some imputation."""
    scored = map(scored_by_aic, designs)
    chosen = np.unique([step_down(one, constraints, reentry=False).members[0] for one in scored], axis=0)
    sets = [all_subsets(replace(constraints, banned=~members)).members for members in chosen]
    return CandidateSet(np.unique(np.concatenate(sets), axis=0), notes=(_STEP_UNDERCOVERS,))


def occam_window(designs: Sequence[Design], constraints: Constraints) -> CandidateSet:
    """The models whose posterior odds by BIC are within 20 to 1 of the best, in some imputation."""
    scored = [score(design, Settings(criterion=BIC.name)) for design in designs]
    windows = [search(one.model, one.scoring, constraints, best_within(_WINDOW)).best for one in scored]
    members = np.unique(np.concatenate([window.members for window in windows]), axis=0)
    return CandidateSet(members, inclusion=summed_weights(scored, members))


def summed_weights(scored: Sequence[ScoredModel], members: Flags) -> Floats:
    """Each term's share of the weight, averaged over the imputations."""
    if not len(members):
        return np.zeros(members.shape[1])
    weights = [softmax(fit_each(one.model, one.scoring, members).candidates.log_weight) for one in scored]
    return np.mean(weights, axis=0) @ members


def often_selected(
    designs: Sequence[Design], constraints: Constraints, nboot: int, threshold: Floats, seed: int
) -> CandidateSet:
    """Terms that backward AIC keeps in enough resamples join the fixed ones (Uvarov 2019)."""
    streams = np.random.SeedSequence(seed).spawn(nboot)

    def draw(index: int) -> Design:
        design = designs[index % len(designs)]
        return design.take(np.random.default_rng(streams[index]).integers(design.n, size=design.n))

    with progress_bar(nboot, "Resampling", "resamples") as bar:
        analyse = partial(_backward_selection, constraints, estimable_in(designs))
        replicates = run_replicates(draw, analyse, nboot, bar.update)
    if not replicates.values:
        raise MamiError(
            f"Every resample failed: {replicates.causes()}. Leave out terms, or use selection='all' or 'Bayes'."
        )
    notes = replicates.failure_notes("resamples")
    finite = np.array([not one.separated for one in replicates.values])
    if not finite.all():
        terms = Counter(term for one in replicates.values for term in one.separated).most_common()
        notes.append(
            f"{(~finite).sum()} of {nboot} resamples were separated, in {listing(term for term, _ in terms)}: "
            "they count for inclusion, not zero_corrected."
        )
    estimates = np.array([one.estimate for one in replicates.values])
    shares = np.mean([one.members for one in replicates.values], axis=0)
    fixed = constraints.fixed | (shares >= threshold)
    if fixed.all() and not constraints.fixed.all():  # the terms of lowest share stay free
        lowest = shares[~constraints.fixed].min()
        fixed = constraints.fixed | (shares > lowest)
    return CandidateSet(
        members=all_subsets(replace(constraints, fixed=fixed), "lower threshold=").members,
        inclusion=shares,
        zero_corrected=Draws(replicates.numbers[finite], estimates[finite], AT_B_PLUS_ONE),
        notes=tuple(notes),
    )


class _Selection(NamedTuple):
    """What backward AIC keeps in one resample, its coefficients, and the terms in which the resample is separated."""

    members: Flags
    estimate: Floats
    separated: tuple[str, ...]


def _backward_selection(constraints: Constraints, estimable: Estimable, resample: Design) -> _Selection:
    scored = scored_by_aic(resample)
    model = scored.model
    if model.full.status == FAILED:
        raise MamiError("The full model did not converge")
    members = step_down(scored, constraints, reentry=False).members[0]
    estimate = model.original_coef(model.fit(model.coefficients_of(members), errors=False).coef)
    separated: tuple[str, ...] = ()
    if model.full.status == SEPARATED:
        separated = terms_of(model, model.full.diverging)
    return _Selection(members, np.where(estimable.lost_in(resample), np.nan, estimate), separated)


@dataclass(frozen=True, eq=False)
class TailAreaAverage:
    """The averaged tail areas.

    `intervals` has each coefficient's estimate, lower end and upper end. `inclusion` is by term.
    """

    intervals: Floats
    inclusion: Floats
    n_models: int
    notes: list[str]


def candidate_set(
    selection: Selection, designs: Sequence[Design], constraints: Constraints, nboot: int, threshold: Floats, seed: int
) -> CandidateSet:
    if selection == "Freq":
        return often_selected(designs, constraints, nboot, threshold, seed)
    if selection == "Bayes":
        return occam_window(designs, constraints)
    if selection == "Step":
        return below_backward_aic(designs, constraints)
    return all_subsets(constraints)


def average_tail_areas(
    designs: Sequence[Design], chosen: CandidateSet, kind: TailArea, level: float
) -> TailAreaAverage:
    """Fit the candidates in every imputation, and average their tail areas with AIC weights."""
    layout = designs[0].layout
    scored = [scored_by_aic(design) for design in designs]
    candidates = [_fitted(one, chosen) for one in scored]
    table = intervals(candidates, len(layout.labels), kind, level)
    inclusion = chosen.inclusion
    if inclusion is None:
        inclusion = summed_weights(scored, chosen.members)
    aliasing = [
        aliasing_findings(one.model, len(chosen.members) - len(estimable))
        for one, estimable in zip(scored, candidates, strict=True)
    ]
    notes = [*chosen.notes, *merge_findings(aliasing), *_doubts(table, layout, len(designs))]
    return TailAreaAverage(table, inclusion, max(map(len, candidates)), notes)


def _fitted(scored: ScoredModel, chosen: CandidateSet) -> list[Candidate]:
    usable = fit_each(scored.model, scored.scoring, chosen.members).candidates.estimable()
    if len(chosen.members) and not len(usable):
        raise no_candidate_left(scored.model)
    return [
        candidate(scored.model, scored.scoring.wanted(members), log_weight)
        for members, log_weight in zip(usable.members, usable.log_weight, strict=True)
    ]


def _doubts(table: Floats, layout: Layout, m: int) -> list[str]:
    notes = []
    infinite = [label for label, row in zip(layout.labels, table, strict=True) if np.isinf(row).any()]
    if infinite:
        notes.append(f"Separation: the estimate or an end of the interval of {listing(infinite)} is infinite.")
    if 1 < m < _ENOUGH_IMPUTATIONS:
        notes.append(
            f"With {m} imputations the intervals are too narrow, as they ignore that M is finite. "
            f"Use {_ENOUGH_IMPUTATIONS} or more."
        )
    return notes
