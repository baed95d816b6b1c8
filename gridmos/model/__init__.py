"""A trained model: what it holds, how it is stored, and the one routine that applies it."""
