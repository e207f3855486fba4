"""The factors of a missing value's distribution: likelihoods of something else that depends on it.

A rule is a module with a function from the `Problem` and the chains' `State` to its factors. `chains` lists them.
"""
