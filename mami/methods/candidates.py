"""The base of the methods that compare every candidate."""

from dataclasses import replace

from mami.design.matrix import Layout
from mami.design.subset import candidate_constraints
from mami.errors import MamiError
from mami.methods.method import Method, Settings
from mami.methods.selected import grouping_differences


class OverCandidates(Method):
    """Reads `subset`, `fixed`, `m_lim` and `candidate_models` into `constraints`, and counts the candidates."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        options, model = self.options, layout.model
        constraints = candidate_constraints(
            layout, settings.candidate_models, options["fixed"], options["m_lim"], options["subset"]
        )
        if callable(options["subset"]) and constraints.rules:  # a table can be saved, and sent to other processes
            options["subset"] = constraints.rules[0]
            self.settings = replace(settings, options={**settings.options, "subset": options["subset"]})
        if settings.r_compat and model.family == "cox" and model.group is not None and not model.frailty:
            constraints = replace(constraints, low=max(constraints.low, 2))  # R MAMI counts the cluster as a term
        self.constraints, self.count = constraints, constraints.count()
        if self.count == 0:
            raise MamiError("No candidate satisfies subset, fixed, m_lim and candidate_models together. Relax one.")
        self.r_differences += grouping_differences(settings, model)
