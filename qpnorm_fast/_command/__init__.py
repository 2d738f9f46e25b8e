"""What `python -m qpnorm_fast` does."""
