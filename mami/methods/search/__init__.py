"""Finds and averages the candidates that matter, for any family and any criterion with a penalty on size."""
