"""The state machine, and the sessions that run it."""
