"""The space of designs: lists and grids, their settings, and the registry of a study."""
