"""The parts of the solver's state, each with its elementary operations.

A part reads the `model` that it holds. A field whose name begins with _ is scratch space: only the module that
defines the record uses it, and it keeps nothing from one call to the next.
"""
