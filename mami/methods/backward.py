"""`method="MS.pooled"`: backward elimination by pooled tests, which gives all imputations one model.

Wood, White and Royston (2008). Of the terms that no other needs and that are not fixed, the one with the largest p goes
while that exceeds `p_crit`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mami.checks import number
from mami.design.matrix import Design, Layout
from mami.design.subset import hierarchy
from mami.methods.criteria import score
from mami.methods.degrees_of_freedom import small_sample_df
from mami.methods.diagnosis import findings_of_selection
from mami.methods.method import DEFAULT_P_CRIT, Estimates, Finding, Method, Settings
from mami.methods.pooled_tests import BY_LIKELIHOOD_RATIO, PooledModel, TermTest
from mami.methods.search.size import check_width
from mami.methods.selected import estimates_of_fit
from mami.progress import progress_bar

_UNTESTED = "The covariance of {names} is singular, as with too few clusters, so no test could remove that term."


class Backward(Method):
    defaults: ClassVar[Mapping[str, Any]] = {"fixed": None, "p_crit": DEFAULT_P_CRIT}
    recodes_candidates = True

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_width(layout)
        self.p_crit = number("p_crit", self.options["p_crit"], 0, 1)
        self.constraints = hierarchy(layout, self.options["fixed"])

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        return self.estimate_all([design], rng, replicate)[0]

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        scored = [score(design, self.settings) for design in designs]
        complete_df = small_sample_df(designs[0], self.settings)
        labels = self.layout.term_labels
        members = np.ones(len(labels), dtype=bool)
        separated: dict[str, None] = {}
        steps = 0
        with progress_bar(None, "Eliminating", "terms") as bar:
            while True:
                current = PooledModel(scored, members, complete_df)
                steps += 1
                tests = self._tests(current)
                separated.update({labels[term]: None for term, test in tests.items() if test.separated})
                weakest = max(tests, key=lambda term: _weakness(tests[term]), default=None)
                if weakest is None or _weakness(tests[weakest]) <= self.p_crit:
                    break
                members = members.copy()
                members[weakest] = False
                bar.update()

        shared = []
        if separated:
            shared.append(Finding(BY_LIKELIHOOD_RATIO, names=tuple(separated)))
        untested = tuple(labels[term] for term, test in tests.items() if math.isnan(test.result.p))
        if untested:
            shared.append(Finding(_UNTESTED, names=untested))
        estimates = []
        for one, fit in zip(scored, current.fits, strict=True):
            findings = [*findings_of_selection(one.model, fit), *shared]
            estimates.append(replace(estimates_of_fit(one, fit, findings, replicate), n_models=steps))
        return estimates

    def _tests(self, current: PooledModel) -> dict[int, TermTest]:
        """Of the terms that may go."""
        needed = self.constraints.needs[current.members].any(axis=0)
        removable = current.members & ~needed & ~self.constraints.fixed
        return {term: current.test(term, self.constraints) for term in np.flatnonzero(removable).tolist()}


def _weakness(test: TermTest) -> float:
    """The p value. A term that is wholly aliased goes first, and one that cannot be tested stays."""
    if test.result.df1 == 0:
        return math.inf
    if math.isnan(test.result.p):
        return 0.0
    return test.result.p
