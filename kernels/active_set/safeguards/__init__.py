"""The remedies for a step that stalls or fails, and for an answer that is rejected. Each is a state of the machine.

From the mildest to the most drastic:

1. `anti_cycling_step`, after STALLED: change many constraints at once.
2. `salvage`, after a step has FAILED: test the point for optimality as it stands.
3. `rescale`, after BADLY_SCALED: equilibrate again, and go on from the same point. Once in a solve, it also follows
   a FAILED that would end the solve, and the scaling is then computed from the constraints alone.
4. `retry`, after REJECTED: rescale, else factor afresh, else empty the working set.
5. `write_unproven`, at any end but OPTIMAL and INFEASIBLE: fall back on the best point that was seen to be feasible.

A last remedy needs a new workspace, and so is in Python: if the sparse back end fails, `Session` tries the dense one.
"""
