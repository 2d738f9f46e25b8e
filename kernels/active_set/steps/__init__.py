"""The steps of the method. Each reports what happened, and leaves the remedy for a failure to the safeguards."""
