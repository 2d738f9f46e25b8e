"""The sparse back end: LDL' factors of quasi-definite matrices, and no nullspace basis."""

from . import guess  # noqa: F401  (it implements the generic guess)
