"""The analytical rules, one to a file."""
