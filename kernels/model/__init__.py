"""The equilibrated problem, its answer, and the KKT check."""
