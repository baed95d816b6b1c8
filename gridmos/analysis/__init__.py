"""The analysis of station values to any place."""
