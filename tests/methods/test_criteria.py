"""Criteria and pairings describe themselves."""

from typing import get_args

from mami.methods.criteria import CRITERIA, CriterionName
from mami.methods.pairings import METHODS, PAIRINGS, MethodName, uses_criterion


def test_the_types_list_every_choice():
    assert get_args(CriterionName) == tuple(CRITERIA)
    assert set(get_args(MethodName)) == set(METHODS)


def test_every_criterion_has_a_method():
    assert {name for row in PAIRINGS if uses_criterion(row.method) for name in row.criteria} == set(CRITERIA)


def test_words_and_sources():
    assert CRITERIA["CV"].in_words(10) == "10-fold cross-validation"
    assert CRITERIA["BIC+"].in_words(5) == "BIC"
    assert CRITERIA["AICc"].source_for(1).authors.startswith("Hurvich")
    assert CRITERIA["AICc"].source_for(2).authors.startswith("Bedrick")
    assert CRITERIA["BIC"].source_for(2).authors.startswith("Schwarz")
