"""Errors, units, times and limits: what every other package stands on."""
