"""The linear system behind a derivative, for the Hessian H of the Lagrangian and the rows aᵢ of a face:

    Hu + Σ νᵢaᵢ = f,     aᵢ'u - cᵢνᵢ = sᵢ

A row's *compliance* cᵢ is 0 if it is rigid, ∞ if it is absent, and else the inverse of the curvature that it adds.
The system is singular if rigid rows are dependent, or if H is flat along the face. Both methods then apply a symmetric
generalized inverse, so that the answer is finite, and the two modes of differentiation stay each other's transposes.
"""
