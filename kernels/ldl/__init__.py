"""Sparse LDL' without pivoting, on a pattern that is analyzed once.

Nodes can be switched off, which is how the working set changes with no new analysis. A node that is
off has a zero row and column in L, and a zero inverse pivot.
"""
