"""The experiment, and its two drivers: `select_best` and `plan`."""
