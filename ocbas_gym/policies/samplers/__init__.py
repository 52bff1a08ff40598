"""Samplers, which decide what a live study runs next."""
