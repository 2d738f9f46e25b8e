"""All the state of a solve, and the loading of new data and of a starting point."""
