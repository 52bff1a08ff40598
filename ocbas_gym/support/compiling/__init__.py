"""Running a kernel either as plain Python or compiled by numba, with identical results."""
