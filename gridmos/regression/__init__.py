"""Least squares, screening and shrinkage, on sums of cross-products."""
