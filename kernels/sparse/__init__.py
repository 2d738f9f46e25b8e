"""The sparse back end: LDL' factors of quasi-definite matrices, and no nullspace basis."""
