"""Which design runs next, when replications cannot pause."""
