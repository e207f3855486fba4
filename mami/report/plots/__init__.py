"""Figures, each a function of a record."""
