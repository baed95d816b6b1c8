"""Model files in: one index of fields, in one set of names and units."""
