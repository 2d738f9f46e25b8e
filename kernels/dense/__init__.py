"""The dense back end: an updated QR factorization and an explicit reduced Hessian."""
