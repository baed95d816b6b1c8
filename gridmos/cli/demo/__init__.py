"""The whole chain on simulated weather."""
