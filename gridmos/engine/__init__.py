"""Batches, bands and tasks: the machinery behind the commands."""
