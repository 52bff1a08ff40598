"""Reasons to doubt a live answer or a plan."""
