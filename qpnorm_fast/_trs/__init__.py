"""The trust-region subproblem as a product.

arguments → `problem` → `reduction` (by `metric` and `equalities`)
→ the methods that `plan` picks → the check in `driver` → `result`
"""
