"""The remedies for a step that stalls or fails, and for an answer that is rejected. Each is a state of the machine.

In the order of what they give up:

1. `anti_cycling_step`, after STALLED: change many constraints at once.
2. `salvage`, after a step has FAILED: test the point for optimality as it stands.
3. `rescale`, after BADLY_SCALED: equilibrate again, and go on from the same point. Once in a solve, it also follows
   a FAILED that would be the end, and the constraints alone then choose the units.
4. `retry`, after REJECTED: rescale, else factor afresh, else empty the working set.
5. `write_unproven`, at any end but OPTIMAL: fall back on the best point that was seen to be feasible.

One more needs a new workspace, and so is in Python: `Session` hands what the sparse back end fails on to the dense one.
"""
