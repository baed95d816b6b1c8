"""Model runs and observations from public servers."""
