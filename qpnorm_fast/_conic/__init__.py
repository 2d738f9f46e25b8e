"""A cone program, folded back into the limits and prices that it was made from.

    minimize ½x'Px + q'x   subject to   h - Gx in a product of {0}, the nonnegative numbers and second-order cones

A modelling tool gives each norm or kink a variable of its own, its *epigraph*. The steps here remove those, and each
notes how to restore its variables and its multipliers z, for which Px + q + G'z = 0. A proof of infeasibility is
restored in the same way, with no objective.
"""
