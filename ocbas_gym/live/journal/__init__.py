"""Writing the log of a live study."""
