"""Least squares, screening, shrinkage and optimal interpolation, on plain arrays."""
