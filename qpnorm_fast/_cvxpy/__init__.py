"""cvxpy's problems as arguments of `solve`.

Each quadratic atom or norm is replaced by a new variable. All is then affine, so cvxpy itself finds the matrices,
and the coefficient of such a variable is its atom's weight. No rule of convexity is consulted for those. Any other
atom is left for cvxpy to reduce, as it would for the solver object, and `_conic/` folds that back.
"""
