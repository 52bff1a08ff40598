"""Regression models of an output as a function of the designs' settings."""
