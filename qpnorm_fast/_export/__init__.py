"""The C library: `python -m qpnorm_fast export`. Start at `library.py`."""
