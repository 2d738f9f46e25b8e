"""Lower bounds for branch and bound, on a problem whose objective and norm are both sums of one-variable terms."""
