"""Calibrated surface wind forecasts from weather-model output."""
