"""Winds: their balance with the pressure field, their spin, and which way they point."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridmos.calc import metadata
from gridmos.calc.maps import Placed, Stencil, over_maps
from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, warn
from gridmos.core.units import conversion, speed_factor
from gridmos.geometry import stencils
from gridmos.geometry.layout import Layout
from gridmos.geometry.mesh import Mesh
from gridmos.ingest.cf_meaning import along_grid
from gridmos.ingest.records import Scan
from gridmos.ingest.sources import Source
from gridmos.predictors.gridded import METRES_PER_HPA

Winds = Literal["grid", "earth"] | None
f4 = np.float32


def geostrophic_wind(
    height: xr.DataArray, *, smooth_km: float = 0, crs: Any = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """The wind that balances the slope of a pressure surface.

    u = -(g/f) dz/dy and v = (g/f) dz/dx, in true distance, turned to true north. The differences
    are centred, and one-sided at the edges of a regional grid.

    Parameters
    ----------
    height
        Geopotential height, or geopotential, with a ``units`` attribute. Sea-level pressure also
        serves, for air of 1.225 kg m-3. Lazy input stays lazy.
    smooth_km
        Smooth the heights to this length first. On a 3-km grid the raw slope is noise.
    crs
        The projection, in any form that pyproj takes, if the array does not carry it.

    Returns
    -------
    u, v : xarray.DataArray
        Eastward and northward wind in m s-1; missing within 10 degrees of the equator, and within
        1 degree of a pole.

    Examples
    --------
    >>> lat, lon = np.arange(40.0, 51), np.arange(-100.0, -89)
    >>> falling = np.outer(1500 - 10 * (lat - 45), np.ones(11))  # 10 m for each degree north
    >>> height = xr.DataArray(falling, {"lat": lat, "lon": lon}, attrs={"units": "m"})
    >>> u, v = gridmos.calc.geostrophic_wind(height)
    >>> round(u.sel(lat=45, lon=-95).item(), 1), u.units
    (8.6, 'm s-1')
    """
    height, km = metadata.checked(height, "height"), metadata.smoothing(smooth_km, "smooth_km")
    placed, units = Placed.of(height, crs), str(height.attrs.get("units", ""))
    try:
        scale = conversion(units, "hPa", where="")[0]
        metres = f4(scale), f4(1000), METRES_PER_HPA
    except InputError:
        metres = f4(conversion(units, "m", where=placed.name)[0]), f4(0), f4(1)
    prepare = partial(Stencil.on, function=partial(_geostrophic, metres, km), km=km)
    u, v = (
        metadata.like(
            height,
            values,
            f"geostrophic_{part}",
            standard_name=f"geostrophic_{way}ward_wind",
            long_name=f"geostrophic {way}ward wind",
            units="m s-1",
            **metadata.TRUE_NORTH,
        )
        for values, part, way in zip(
            over_maps([height], placed, prepare, outputs=2), "uv", ("east", "north"), strict=True
        )
    )
    return u, v


def _geostrophic(metres: tuple[f4, ...], km: float, z: Array, mesh: Mesh) -> tuple[Array, Array]:
    scale, base, factor = metres
    return stencils.geostrophic_wind(stencils.smooth((z * scale - base) * factor, mesh, km), mesh)


def vorticity(
    u: xr.DataArray, v: xr.DataArray, *, smooth_km: float = 0, winds: Winds = None, crs: Any = None
) -> xr.DataArray:
    """The relative vorticity of a wind: the circulation round a cell over its area.

    That is dv/dx - du/dy with the terms for the earth's curvature and the map's scale.

    Parameters
    ----------
    u, v
        The components, with a ``units`` attribute. Lazy input stays lazy.
    smooth_km
        Smooth the components to this length first.
    winds
        ``"grid"`` if they lie along a projection's axes, and ``"earth"`` if toward east and north.
        By default their attributes must say which. On a lat/lon grid the two are the same.
    crs
        The projection, in any form that pyproj takes, if the arrays do not carry it.

    Returns
    -------
    xarray.DataArray
        In s-1, positive anticlockwise. The predictor ``vorticity@LEVEL`` is this times 1e5.

    Examples
    --------
    >>> fields = gridmos.open_fields("gfs.nc")
    >>> spin = gridmos.calc.vorticity(fields["u@10m"], fields["v@10m"])
    >>> spin.units, spin.shape == fields["u@10m"].shape
    ('s-1', True)
    """
    (u, v), km = metadata.components(u, v), metadata.smoothing(smooth_km, "smooth_km")
    placed, source = Placed.of(u, crs), _source(winds)
    scales = [
        f4(speed_factor(str(part.attrs.get("units", "")), where=name))
        for name, part in (("u", u), ("v", v))
    ]
    prepare = partial(_spin_on, dict(u.attrs), source, scales, km)
    (values,) = over_maps([u, v], placed, prepare)
    names = {"standard_name": "atmosphere_relative_vorticity", "long_name": "relative vorticity"}
    return metadata.like(u, values, "vorticity", **names, units="s-1")


def _spin_on(attrs: Any, source: Source, scales: list[f4], km: float, layout: Layout) -> Stencil:
    return Stencil.on(layout, partial(_spin, _along(attrs, source, layout), scales, km), km)


def _spin(along: bool, scales: list[f4], km: float, u: Array, v: Array, mesh: Mesh) -> tuple[Array]:
    u, v = (stencils.smooth(x * scale, mesh, km) for x, scale in zip((u, v), scales, strict=True))
    u, v = (u, v) if along else stencils.to_grid(u, v, mesh)
    return (stencils.vorticity(u, v, mesh) * f4(1e-5),)


def earth_relative(
    u: xr.DataArray, v: xr.DataArray, *, winds: Winds = None, crs: Any = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Turn a wind from a projection's axes to true east and north.

    HRRR, NAM and most regional models store their winds along the grid, which can be 20 degrees
    from true. Winds whose attributes say that they are already turned are not turned again.

    Parameters
    ----------
    u, v
        The components, in any one unit. Lazy input stays lazy.
    winds
        ``"grid"`` or ``"earth"``, to overrule the attributes. Some copies of HRRR and NAM label a
        grid-relative u ``eastward_wind``, and need ``"grid"``. Unlabelled winds are turned.
    crs
        The projection, in any form that pyproj takes, if the arrays do not carry it.

    Returns
    -------
    u, v : xarray.DataArray
        Eastward and northward wind, with the names and units that they had.

    Examples
    --------
    >>> axes = {"y": [0, 3e3, 6e3], "x": [1.5e6, 1.503e6, 1.506e6]}  # metres, east of the centre
    >>> along_x = xr.DataArray(np.full((3, 3), 10.0), axes)
    >>> lambert = "+proj=lcc +lat_1=38.5 +lat_0=38.5 +lon_0=-97.5 +R=6371229"
    >>> u, v = gridmos.calc.earth_relative(along_x, 0 * along_x, crs=lambert)
    >>> round(u[0, 0].item(), 1), round(v[0, 0].item(), 1)
    (9.8, -1.8)
    """
    u, v = metadata.components(u, v)
    _same_units(u, v)
    source = _source(winds).model_copy(update={"grid_winds_on": ["*"]})
    prepare = partial(_turn_on, dict(u.attrs), source)
    east, north = over_maps([u, v], Placed.of(u, crs), prepare, outputs=2)
    return (
        metadata.like(u, east, u.name, **metadata.turned(u, "east")),
        metadata.like(v, north, v.name, **metadata.turned(v, "north")),
    )


def _turn_on(attrs: Any, source: Source, layout: Layout) -> Stencil:
    if _along(attrs, source, layout):
        return Stencil.on(layout, stencils.to_earth, 0)
    sure = source.winds or "GRIB_uvRelativeToGrid" in attrs or layout.grid.geographic
    if not sure and not metadata.TRUE_NORTH.items() <= attrs.items():
        warn(
            "The winds are labelled eastward and northward, so they are not turned. Some copies "
            "of HRRR and NAM are labelled so wrongly: for those, pass winds='grid'."
        )
    return Stencil.on(layout, _unturned, 0)


def _unturned(u: Array, v: Array, _: Mesh) -> tuple[Array, Array]:
    return u, v


def _source(winds: Winds) -> Source:
    if winds not in (None, "grid", "earth"):
        raise InputError(f"winds={winds!r} is neither 'grid' nor 'earth'. Give one, or None.")
    return Source(winds=winds)


def _along(attrs: Any, source: Source, layout: Layout) -> bool:
    if not source.winds and attrs.get("relative_to") == metadata.TRUE_NORTH["relative_to"]:
        return False
    return along_grid(Scan("u"), "u", attrs, layout.grid, source)


def _same_units(u: xr.DataArray, v: xr.DataArray) -> None:
    first, second = (part.attrs.get("units") for part in (u, v))
    if first and second and first != second:
        sizes = speed_factor(first, where="u"), speed_factor(second, where="v")
        if sizes[0] != sizes[1]:
            raise InputError(f"u is in {first} and v in {second}. Give both in one unit.")


def wind_direction(u: xr.DataArray, v: xr.DataArray) -> xr.DataArray:
    """The direction from which a wind blows, clockwise from true north.

    Parameters
    ----------
    u, v
        The components, on maps or at points. If their attributes say that they lie along a
        projection's axes, they are turned first. Lazy input stays lazy.

    Returns
    -------
    xarray.DataArray
        Degrees, from 0 up to 360: 270 is a wind from the west. A calm has no direction.

    Examples
    --------
    >>> u, v = xr.DataArray([5.0, 0.0, 0.0]), xr.DataArray([0.0, 5.0, 0.0])
    >>> gridmos.calc.wind_direction(u, v).values.tolist()
    [270.0, 180.0, nan]
    """
    u, v = metadata.components(u, v)
    _same_units(u, v)
    if metadata.says_along_grid(u.attrs):
        try:
            u, v = earth_relative(u, v)
        except InputError as error:
            raise InputError(
                "u and v lie along a grid's axes, and that grid cannot be told from them. Call "
                "earth_relative on the whole maps first."
            ) from error
    values = xr.apply_ufunc(
        _direction,
        u.variable,
        v.variable,
        dask="parallelized",
        output_dtypes=[f4],
        keep_attrs=False,
    )
    names = {"standard_name": "wind_from_direction", "long_name": "direction the wind blows from"}
    return metadata.like(u, values, "direction", **names, units="degree")


def _direction(u: Array, v: Array) -> Array:
    return np.asarray(wind.direction(u, v).astype(f4) % f4(360))
