"""The operations that the state machine names. They serve both back ends."""
