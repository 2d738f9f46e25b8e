"""The active-set method, written once for all back ends.

state       its parts: the iterate, the working set, the multipliers, the direction, progress and checkpoints
projection  the nearest feasible point to a target
steps       the steps of the paper's algorithm
phase_one   a first feasible point, from a hint (any estimate of x and the working set) or a guess (a back end's hint)
refinement  Newton's method in twice the precision, for an answer that fails the componentwise check
workspace   all the parts together, and the beginning of a solve
safeguards  what is tried when a step stalls or fails, or an answer is rejected
finish      the test for optimality

Up to `refinement`, a function takes only the parts that it uses. `state/iterate.py` defines the notation.
"""
