"""Presenting a verdict: sentences, tables, charts and a page."""
