"""`solve_global`: many local solves for the point, and branch and bound for the proof."""
