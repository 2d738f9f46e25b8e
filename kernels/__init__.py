"""Numba numerics: arrays in, arrays out. Private, and independent of the rest of the package."""
