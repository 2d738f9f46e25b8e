"""The nearest feasible point to a target."""
