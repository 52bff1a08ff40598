"""What an environment and a live run share: the question, the observation and the verdict."""
