"""The compiled entry points that Python and `qpnorm_fast.jit` call."""
