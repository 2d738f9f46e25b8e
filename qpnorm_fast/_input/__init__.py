"""The caller's arguments, checked and converted."""
