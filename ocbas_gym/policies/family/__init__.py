"""Policies that are fitted to a family's training instances."""
