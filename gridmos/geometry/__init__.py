"""Grids, their metrics, stencils and interpolation."""
