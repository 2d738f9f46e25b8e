"""Vectors, matrices and factorizations, with no knowledge of the problem."""
