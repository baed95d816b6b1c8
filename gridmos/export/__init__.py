"""Forecasts in the formats of other software: GeoTIFF, CF NetCDF and MOS bulletins."""
