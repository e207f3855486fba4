"""How random slopes and nested groups are written and named."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mami.families.family import Grouping


def with_slopes(grouping: Grouping, slopes: Sequence[str]) -> Grouping:
    """A random intercept's record, for a model in which these terms, as a formula writes them, have random slopes."""
    words = f"a random intercept and a random slope of {slopes[0]}"
    if len(slopes) > 1:
        words = f"a random intercept and random slopes of {', '.join(slopes[:-1])} and {slopes[-1]}"
    notation = f"(1 + {_literal(' + '.join(slopes))} | {{}})"
    return replace(grouping, notation=notation, words=words, full_words=words, r_difference=None)


def with_subgroups(grouping: Grouping, subgroup: str) -> Grouping:
    """The same, for a model with the groups of this column nested in the groups."""
    words = f"nested random intercepts by {subgroup} and"
    notation = f"(1 | {{}}/{_literal(subgroup)})"
    return replace(grouping, notation=notation, words=words, full_words=words, r_difference=None)


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def at_boundary(components: Mapping[str, float]) -> tuple[str, ...]:
    """The names of the variances that are 0, and of the correlations that are 1 or -1."""
    return tuple(
        name
        for name, value in components.items()
        if (name.startswith("variance") and value == 0) or (name.startswith("correlation") and abs(value) == 1)
    )
