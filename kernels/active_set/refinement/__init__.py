"""Iterative refinement of an answer that fails the componentwise check.

The ordinary steps are accurate only normwise, so they can miss the effect of small weights or curvatures. Here
residuals come from the caller's data in twice the precision, and each equation has its own tolerance.
"""
