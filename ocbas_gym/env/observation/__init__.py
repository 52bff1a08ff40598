"""What a policy sees of a snapshot, and what its action addresses."""
