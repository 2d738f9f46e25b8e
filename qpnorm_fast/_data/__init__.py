"""What goes in and what comes out: checked arguments, and results."""
