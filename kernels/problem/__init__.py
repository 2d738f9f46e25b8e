"""The caller's data, the statuses, and the tolerances."""
