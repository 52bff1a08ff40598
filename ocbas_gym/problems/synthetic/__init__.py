"""Problems made of a formula: the paper's, the stress tests, and drawn instances."""
