"""The end of a solve: all that "optimal" rests on."""
