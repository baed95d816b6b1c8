"""Benchmarks of speed and of skill, each beside a peer."""
