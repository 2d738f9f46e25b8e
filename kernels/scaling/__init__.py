"""Equilibration: the scale factors of the variables, the objective and the norm. Start at `choice.py`."""
