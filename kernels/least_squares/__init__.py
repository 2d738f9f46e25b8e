"""Dense least squares under linear constraints, by orthogonal transformations of R alone."""
