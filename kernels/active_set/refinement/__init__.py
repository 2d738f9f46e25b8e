"""Iterative refinement of an answer that the check cannot confirm.

The steps of the method are accurate beside the heaviest terms, and so can miss all that a light weight decides.
Here each residual comes from the caller's data in twice the precision, and each tolerance from its own equation.
"""
