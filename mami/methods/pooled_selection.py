"""`method="MS.pooled"`: selection by pooled tests, which gives all imputations one model.

Wood, White and Royston (2008). Backward: of the terms that no other needs and that are not fixed, the one with the
largest p goes while that exceeds `p_crit`. Forward: from the fixed terms on, of those whose margins are in, the one
with the smallest p enters while that is at most `p_crit`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags
from mami.checks import choice, number
from mami.design.matrix import Design, Layout
from mami.design.subset import hierarchy
from mami.errors import MamiError
from mami.methods.criteria import score
from mami.methods.degrees_of_freedom import small_sample_df
from mami.methods.diagnosis import findings_of_selection
from mami.methods.method import DEFAULT_P_CRIT, Estimates, Finding, Method, Settings
from mami.methods.pooled_tests import BY_LIKELIHOOD_RATIO, PooledModel, TermTest
from mami.methods.search.size import check_width
from mami.methods.selected import estimates_of_fit
from mami.progress import progress_bar

_UNTESTED = "The covariance of {names} is singular, as with too few clusters, so no test could judge that term."


class PooledSelection(Method):
    """Backward elimination or forward selection by the pooled Wald test D1."""

    defaults: ClassVar[Mapping[str, Any]] = {"fixed": None, "p_crit": DEFAULT_P_CRIT, "direction": "backward"}
    recodes_candidates = True

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_width(layout)
        self.p_crit = number("p_crit", self.options["p_crit"], 0, 1)
        self.forward = choice("direction", self.options["direction"], ("backward", "forward")) == "forward"
        self.constraints = hierarchy(layout, self.options["fixed"])

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        scored = [score(design, self.settings) for design in designs]
        complete_df = small_sample_df(designs[0], self.settings)
        labels = self.layout.term_labels
        members = self.constraints.fixed | (not self.forward)
        separated: dict[str, None] = {}
        steps = []
        with progress_bar(None, "Selecting", "terms") as bar:
            while True:
                current = PooledModel(scored, members, complete_df)
                tests = self._entry_tests(current) if self.forward else self._removal_tests(current)
                separated.update({labels[term]: None for term, test in tests.items() if test.separated})
                term = self._next_term(tests)
                if term is None:
                    break
                steps.append((labels[term], tests[term].result.p))
                members = _switched(members, term)
                bar.update()

        shared = []
        if separated:
            shared.append(Finding(BY_LIKELIHOOD_RATIO, names=tuple(separated)))
        untested = tuple(labels[term] for term, test in tests.items() if test.result.df1 and math.isnan(test.result.p))
        if untested:
            shared.append(Finding(_UNTESTED, names=untested))
        estimates = []
        for one, fit in zip(scored, current.fits, strict=True):
            findings = [*findings_of_selection(one.model, fit), *shared]
            estimates.append(
                replace(estimates_of_fit(one, fit, findings, replicate), n_models=len(steps) + 1, steps=tuple(steps))
            )
        return estimates

    def _removal_tests(self, current: PooledModel) -> dict[int, TermTest]:
        """Test the terms that may go."""
        needed = self.constraints.needs[current.members].any(axis=0)
        removable = current.members & ~needed & ~self.constraints.fixed
        return {term: current.test(term, self.constraints) for term in np.flatnonzero(removable).tolist()}

    def _entry_tests(self, current: PooledModel) -> dict[int, TermTest]:
        """Test each term that may enter, in the model with it. One for which the rows are too few cannot enter."""
        lacks_margin = self.constraints.needs[:, ~current.members].any(axis=1)
        tests = {}
        for term in np.flatnonzero(~current.members & ~lacks_margin).tolist():
            try:
                larger = PooledModel(current.scored, _switched(current.members, term), current.complete_df, current)
            except MamiError:
                continue
            tests[term] = larger.test(term, self.constraints)
        return tests

    def _next_term(self, tests: dict[int, TermTest]) -> int | None:
        if self.forward:
            entering = [term for term, test in tests.items() if test.result.p <= self.p_crit]
            # Far out in the tail, p-values underflow to 0 alike.
            return min(entering, key=lambda term: (tests[term].result.p, -tests[term].result.statistic), default=None)
        leaving = [term for term, test in tests.items() if _weakness(test) > self.p_crit]
        return max(leaving, key=lambda term: _weakness(tests[term]), default=None)


def _switched(members: Flags, term: int) -> Flags:
    return members ^ (np.arange(len(members)) == term)


def _weakness(test: TermTest) -> float:
    """The p value. A term that is wholly aliased goes first, and one that cannot be tested stays."""
    if test.result.df1 == 0:
        return math.inf
    if math.isnan(test.result.p):
        return 0.0
    return test.result.p
