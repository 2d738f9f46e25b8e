"""Problems with `norms`. `_api/norm_session.py` chooses among the methods."""
