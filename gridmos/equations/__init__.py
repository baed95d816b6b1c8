"""Model files and equation files."""
