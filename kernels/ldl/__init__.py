"""Sparse LDL' without pivoting, on a pattern that is analyzed once.

A *node* is an index of the KKT matrix: a variable or a constraint row. Nodes are switched on and off, so the working
set can change with no new analysis. A node that is off has a zero row and column in L, and a zero inverse pivot.
"""
