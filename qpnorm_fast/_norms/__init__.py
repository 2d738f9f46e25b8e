"""Problems with `norms`. `session.py` chooses among the methods."""
