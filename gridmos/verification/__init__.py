"""Scores of forecasts against observations, their intervals, and the report."""
