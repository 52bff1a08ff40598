"""A program as a simulator: its command line, its folder and what it prints."""
