"""Results, and what they keep of their data."""
