"""Sparse principal components.

api          the arguments, the loop over components, and the result
samples      what is asked of the data; `arrays`, `operator` and `distributed` answer for each kind
covariance   the deflated covariance: products with it, and its block on a few candidate features
component    one component: optimize over the candidates, price the other features, repeat
lasso        the ℓ1-constrained problem in split variables, by the active-set method
cardinality  from there to an exact number of nonzeros
polish       the best loadings on a given support
constraints  the caller's constraints on the loadings
"""
