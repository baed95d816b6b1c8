"""The model, and the one routine that applies it."""
