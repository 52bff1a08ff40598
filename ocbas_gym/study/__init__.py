"""What an environment and an experiment share: the question, its ending, and the snapshot."""
