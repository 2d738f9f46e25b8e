"""The iterative methods for a trust-region subproblem, as Python drives them."""
