"""The solver as a differentiable layer. `layer.py` has all that does not depend on the framework."""
