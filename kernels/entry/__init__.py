"""What Python and `qpnorm_fast.jit` call."""
