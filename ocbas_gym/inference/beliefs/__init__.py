"""What the results say of the true means."""
