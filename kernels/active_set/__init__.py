"""The active-set method, written once for all back ends.

state       its parts: the iterate, the working set, the multipliers, the direction, progress and checkpoints
projection  the nearest feasible point to a target
steps       the steps of the paper's algorithm
phase_one   a first feasible point, and a guess of the working set
workspace   all the parts together, and the beginning of a solve
safeguards  what is tried when a step stalls or fails, or an answer is rejected
finish      the test for optimality

Up to `phase_one`, a function takes just the parts that it uses.
"""
