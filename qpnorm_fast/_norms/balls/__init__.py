"""Several balls, or a price on a length, once the other norms are lifted. Start at `solver.py`."""
