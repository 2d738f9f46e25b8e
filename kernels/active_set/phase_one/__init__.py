"""Finding a feasible point and a working set from a *hint*: an estimate of both, which may be wrong in any way."""
