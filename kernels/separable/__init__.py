"""A Newton method on the dual, for a convex objective that is separable apart from squares and a few rows.

Factor models and the lasso have this form. Given the multipliers y, each variable is found in closed form, so a step
costs one product with the data, and a factorization of the order of the squares or of the free variables, whichever
are fewer. Proximal terms make up for missing curvature (Li, Sun and Toh, 2018). Start at `ascent.py`.
"""
