"""All the state of a solve, and how new data and a start get into it."""
