"""The experiments of the four reports."""
