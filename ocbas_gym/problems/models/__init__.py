"""Simulation models of real systems, one to a file."""
