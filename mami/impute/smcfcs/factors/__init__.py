"""The factors of a missing value's distribution: likelihoods of something else that depends on it.

A rule is a module with a function from the problem and the chains' state to its factors. `chains` lists them.
"""
