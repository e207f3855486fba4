"""Mallows and jackknife weights for linear models."""
