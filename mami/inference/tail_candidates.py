"""The four candidate sets of `mataci()`, which all imputations share."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy.special import softmax

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.design.matrix import Design
from mami.errors import MamiError, listing
from mami.methods.criteria import Scored, score
from mami.methods.criteria.registry import AIC, BIC
from mami.methods.diagnosis import terms_of
from mami.methods.estimable import estimable_in
from mami.methods.method import Settings
from mami.methods.search.listed import fit_each
from mami.methods.search.records import best_within
from mami.methods.search.runner import search
from mami.methods.search.size import count_candidates
from mami.methods.stepwise import step_down
from mami.numerics.newton import FAILED, SEPARATED
from mami.numerics.resampling import AT_B_PLUS_ONE, Draws
from mami.progress import progress_bar

Selection = Literal["Freq", "Bayes", "Step", "all"]
SELECTIONS = get_args(Selection)
_WINDOW = math.log(20)
_MOST_CANDIDATES = 2**15
_CAUSES_SHOWN = 3
_STEP_UNDERCOVERS = (
    "selection='Step' ignores the choice of the model, and its intervals undercover badly. Prefer 'Freq'."
)


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """`members` is (candidates, terms). `inclusion` is None where it is the sum of AIC weights."""

    members: Flags
    inclusion: Floats | None = None
    zero_corrected: Draws | None = None
    notes: tuple[str, ...] = ()


def scored_by_aic(design: Design) -> Scored:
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


def below_backward_aic(scored: Sequence[Scored], constraints: Constraints) -> CandidateSet:
    chosen = np.unique([step_down(one, constraints, reentry=False).members[0] for one in scored], axis=0)
    sets = [all_subsets(replace(constraints, banned=~members)).members for members in chosen]
    return CandidateSet(np.unique(np.concatenate(sets), axis=0), notes=(_STEP_UNDERCOVERS,))


def occam_window(designs: Sequence[Design], constraints: Constraints) -> CandidateSet:
    scored = [score(design, Settings(criterion=BIC.name)) for design in designs]
    windows = [search(one.model, one.scoring, constraints, best_within(_WINDOW)).best for one in scored]
    members = np.unique(np.concatenate([window.members for window in windows]), axis=0)
    return CandidateSet(members, inclusion=summed_weights(scored, members))


def summed_weights(scored: Sequence[Scored], members: Flags) -> Floats:
    """Each term's share of the weight, averaged over the imputations."""
    if not len(members):
        return np.zeros(members.shape[1])
    weights = [softmax(fit_each(one.model, one.scoring, members).candidates.log_weight) for one in scored]
    return np.mean(weights, axis=0) @ members


def often_selected(
    designs: Sequence[Design], constraints: Constraints, nboot: int, threshold: Floats, seed: int
) -> CandidateSet:
    """Terms that backward AIC keeps in enough resamples join the fixed ones (Uvarov 2019)."""
    resamples = _BackwardSelections(designs, constraints)
    with progress_bar(nboot, "Resampling", "resamples") as bar:
        for index, stream in enumerate(np.random.SeedSequence(seed).spawn(nboot)):
            design = designs[index % len(designs)]
            rows = np.random.default_rng(stream).integers(design.n, size=design.n)
            resamples.add(index + 1, design.take(rows))
            bar.update()
    if not resamples.kept:
        raise MamiError(
            f"Every resample failed: {resamples.causes()}. Leave out terms, or use selection='all' or 'Bayes'."
        )
    shares = np.mean(resamples.kept, axis=0)
    fixed = constraints.fixed | (shares >= threshold)
    if fixed.all() and not constraints.fixed.all():  # the terms of lowest share stay free
        lowest = shares[~constraints.fixed].min()
        fixed = constraints.fixed | (shares > lowest)
    return CandidateSet(
        members=all_subsets(replace(constraints, fixed=fixed), "lower threshold=").members,
        inclusion=shares,
        zero_corrected=resamples.draws(),
        notes=tuple(resamples.notes(nboot)),
    )


class _BackwardSelections:
    """What backward AIC keeps in each resample, and its coefficients unless the resample is separated."""

    def __init__(self, designs: Sequence[Design], constraints: Constraints) -> None:
        self.constraints = constraints
        self.estimable = estimable_in(designs)
        self.width = len(designs[0].layout.labels)
        self.kept: list[Flags] = []
        self.coefficients: dict[int, Floats] = {}
        self.failures = Counter[str]()
        self.separated_terms = Counter[str]()

    def add(self, number: int, resample: Design) -> None:
        try:
            scored = scored_by_aic(resample)
            model = scored.model
            if model.full.status == FAILED:
                raise MamiError("The full model did not converge")
            members = step_down(scored, self.constraints, reentry=False).members[0]
        except MamiError as error:
            first_sentence = str(error).split(". ")[0]
            self.failures[first_sentence] += 1
            return
        self.kept.append(members)
        if model.full.status == SEPARATED:
            self.separated_terms.update(terms_of(model, model.full.diverging))
            return
        estimate = model.original_coef(model.fit(model.coefficients_of(members), errors=False).coef)
        self.coefficients[number] = np.where(self.estimable.lost_in(resample), np.nan, estimate)

    def causes(self) -> str:
        return "; ".join(f"{cause} ({count})" for cause, count in self.failures.most_common(_CAUSES_SHOWN))

    def draws(self) -> Draws:
        numbers = np.array(list(self.coefficients), dtype=np.int64)
        values = np.array(list(self.coefficients.values())).reshape(len(numbers), self.width)
        return Draws(numbers, values, percentile_type=AT_B_PLUS_ONE)

    def notes(self, nboot: int) -> list[str]:
        notes = []
        if self.failures:
            notes.append(f"{self.failures.total()} of {nboot} resamples failed and are left out: {self.causes()}.")
        if self.separated_terms:
            terms = listing(term for term, _ in self.separated_terms.most_common())
            notes.append(
                f"{len(self.kept) - len(self.coefficients)} of {nboot} resamples were separated, in {terms}: "
                "they count for inclusion, not zero_corrected."
            )
        return notes
