"""What the data say: variances, posteriors, pairing, stopping and intervals."""
