"""Calling a user's code: one replication, naming designs, commands and time limits."""
