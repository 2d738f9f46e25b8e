"""The parts of the solver's state, each with its elementary operations.

`model` is the equilibrated problem. A field whose name begins with _ is private to the module that defines the
record, and is usually scratch space.
"""
