"""The base of the methods that compare every candidate."""

from dataclasses import replace

import numpy as np

from mami.design.constraints import Constraints
from mami.design.matrix import Layout
from mami.design.subset import candidate_constraints
from mami.errors import MamiError
from mami.methods.method import Method, Settings
from mami.methods.search.size import check_width, count_candidates
from mami.methods.selected import grouping_differences, has_clusters_as_in_r

_EMPTY_MODEL = "The Cox model without terms is a candidate; R MAMI leaves it out, which inflates every importance."


class OverCandidates(Method):
    """Reads `subset`, `fixed`, `m_lim` and `candidate_models` into `constraints`, and counts the candidates."""

    recodes_candidates = True

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_width(layout)
        options = self.options
        constraints = candidate_constraints(
            layout, settings.candidate_models, options["fixed"], options["m_lim"], options["subset"]
        )
        if callable(options["subset"]) and constraints.rules:  # a table can be saved, and sent to other processes
            options["subset"] = constraints.rules[0]
            self.settings = replace(settings, options={**settings.options, "subset": options["subset"]})
        self.constraints = self._with_fewest_terms(constraints)
        self.count = count_candidates(self.constraints)
        if self.count.most == 0:
            raise MamiError("No candidate satisfies subset, fixed, m_lim and candidate_models together. Relax one.")
        self.r_differences += grouping_differences(settings, layout.model)

    def _with_fewest_terms(self, constraints: Constraints) -> Constraints:
        """R MAMI leaves out the smallest Cox models."""
        model = self.layout.model
        if self.layout.family.counts_empty_model_in_r:
            return constraints
        if self.settings.r_compat and has_clusters_as_in_r(model):
            return replace(constraints, low=max(constraints.low, 2))  # it counts the cluster as a term
        if self.settings.r_compat or not self.settings.empty_model:
            return replace(constraints, low=max(constraints.low, 1))
        no_terms = np.zeros((1, len(constraints.fixed)), dtype=bool)
        if constraints.admits(no_terms)[0]:
            self.r_differences.append(_EMPTY_MODEL)
        return constraints
