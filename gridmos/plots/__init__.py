"""Maps, meteograms and the verification report."""
