"""The kinds of answer, one to a file: the mathematics of choosing, judging and being sure."""
