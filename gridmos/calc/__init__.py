"""The science as functions of DataArrays, on the kernels that training and forecasting use.

Each finds the grid from the array's own coordinates and attributes, keeps its other dimensions,
and leaves a Dask array lazy, with the caller's chunks. Results are float32.
"""

from gridmos.calc.fields import at_stations, regrid, smooth
from gridmos.calc.winds import earth_relative, geostrophic_wind, vorticity, wind_direction

__all__ = [
    "at_stations",
    "earth_relative",
    "geostrophic_wind",
    "regrid",
    "smooth",
    "vorticity",
    "wind_direction",
]
