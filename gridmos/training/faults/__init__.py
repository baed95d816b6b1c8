"""Finding the stations whose reports are false, by setting them beside the weather model's wind."""
