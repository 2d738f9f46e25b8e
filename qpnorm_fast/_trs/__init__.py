"""The trust-region subproblem as a product.

arguments → `problem` → `reduction` (by `metric` and `equalities`) → `methods` → check → `result`
"""
