"""Comparisons with other solvers. Each module is a command."""
