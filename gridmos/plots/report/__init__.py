"""The verification report, as one HTML page."""
