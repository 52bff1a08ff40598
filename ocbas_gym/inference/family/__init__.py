"""Priors that are fitted to a family's training instances, and their posteriors in an episode."""
