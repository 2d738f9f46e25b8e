"""Helpers that know nothing of the solver."""
