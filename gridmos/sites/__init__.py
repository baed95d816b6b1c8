"""Stations and cells, and the ground under them."""
