"""`solve` and the entry points that are built on it alone."""
