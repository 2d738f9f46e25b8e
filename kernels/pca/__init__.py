"""Sparse principal components: passes over the data, and a local search over supports."""
