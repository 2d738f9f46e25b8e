"""The interface of the qpsolvers package, on top of `solve`."""
