"""Amelia: bootstrapped EM under a joint normal model."""
