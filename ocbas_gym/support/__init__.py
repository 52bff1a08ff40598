"""Code that is not particular to simulation: compiling, files, processes and display."""
