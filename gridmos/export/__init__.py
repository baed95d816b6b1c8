"""Forecasts in the formats of other software: GRIB2, GeoTIFF, CF NetCDF and MOS bulletins."""
