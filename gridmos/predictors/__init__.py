"""Predictors: their names, and their one definition for training and forecasting."""
