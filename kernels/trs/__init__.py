"""The trust-region subproblem: minimize ½x'Hx + g'x on a sphere or in a ball."""
