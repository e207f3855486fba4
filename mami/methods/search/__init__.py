"""Finds and averages the candidates that matter, for any family and any criterion that charges by size."""
