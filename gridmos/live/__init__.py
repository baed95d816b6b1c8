"""Data services: model output by index and byte range, and the Iowa Mesonet."""
