"""The trained allocator: its features, its network and its weights."""
