"""The model-based search among designs that have factors."""
