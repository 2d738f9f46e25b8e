"""The trust-region subproblem as a product.

arguments → `problem` → `reduction` (by a metric and `equalities`)
→ the methods that `plan` picks → the check in `driver` → `result`
"""
