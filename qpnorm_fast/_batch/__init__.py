"""`solve_batch`: many problems of one shape, from stacked arrays."""
