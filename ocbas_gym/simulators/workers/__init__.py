"""Where replications run: in this process, in local worker processes, or on a user's executor."""
