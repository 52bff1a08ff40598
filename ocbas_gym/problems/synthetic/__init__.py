"""Synthetic problems: the paper's, the stress tests, and randomly drawn instances."""
