"""Where replications run: here, in worker processes of our own, or on a user's executor."""
