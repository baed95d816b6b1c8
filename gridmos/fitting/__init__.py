"""Regression: from a sample of cases to pooled equations and corrections at stations."""
