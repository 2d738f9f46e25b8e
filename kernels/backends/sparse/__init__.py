"""The sparse back end: LDL' factors of quasi-definite matrices, and no nullspace basis."""

from . import guess, kkt  # noqa: F401  (they implement generic operations)
