"""The end of a solve: the checks behind the statuses "optimal", "infeasible" and "unbounded"."""
