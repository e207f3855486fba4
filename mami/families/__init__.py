"""The likelihoods and their compiled fitters."""
