"""The dense back end: an updated QR factorization and an explicit reduced Hessian."""

from . import kkt, ldl, pencil, qr  # noqa: F401  (they implement the face's operations)
