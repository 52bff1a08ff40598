"""Running a kernel as plain Python or compiled, with the same bits either way."""
