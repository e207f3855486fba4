"""Imputation that is compatible with the analysis model (Bartlett, Seaman, White and Carpenter 2015).

Each missing x is drawn in proportion to its covariate model times the `factors`, of which the full model's likelihood
is the first. All chains advance together: the first axis of every array of theirs is the chain.
"""
