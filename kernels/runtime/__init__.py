"""What the kernels need from Numba and the system. All use of Numba's internals is in here."""
