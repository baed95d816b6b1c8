"""Equations, published or trained, and the one routine that applies them."""
