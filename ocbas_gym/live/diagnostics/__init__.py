"""Checks that find reasons to doubt a live study's answer or a plan."""
