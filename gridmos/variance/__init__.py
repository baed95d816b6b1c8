"""Predicting the size of a forecast error (Gaver and Jacobs, 1993)."""
