"""Worker processes, executors and external programs."""
