"""Reaching a feasible point and a working set from a hint."""
