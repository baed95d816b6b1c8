"""Maps and meteograms: arrays and xarray objects in, matplotlib figures out."""
