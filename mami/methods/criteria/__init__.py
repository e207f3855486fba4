"""The criteria that judge candidate models. Nothing outside this folder reads a criterion's name."""

from mami.methods.criteria.criterion import Criterion
from mami.methods.criteria.registry import CRITERIA, CriterionName, criterion_named
from mami.methods.criteria.scored import ScoredModel, score

__all__ = ["CRITERIA", "Criterion", "CriterionName", "ScoredModel", "criterion_named", "score"]
