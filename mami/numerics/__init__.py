"""Compiling, vector loops, Cholesky's factorisation and Newton's method."""
