"""Equilibration. A problem that is rescaled by powers of two is given the very same scaled form."""
