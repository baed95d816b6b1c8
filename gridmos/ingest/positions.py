"""A file's two-dimensional latitudes and longitudes: they check its projection, or supply one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.geometry.fitting import SLACK, Cells, projections, sampled
from gridmos.geometry.grid import EARTH_RADIUS, Grid, wrap
from gridmos.geometry.layout import Layout, layout_of

Points = tuple[xr.Variable, xr.Variable]  # longitude and latitude, as (row, column)
Say = Callable[[str], None]
REMEDY = 'State the right crs = "..." or earth_radius in a source catalog (--source)'


def checked_layout(
    stated: str, others: Iterable[str], x: Array, y: Array, points: Points, path: str, say: Say
) -> Layout | None:
    """None if the points bear out x and y on the `stated` projection; else the layout to use.

    `others` are the same projection on other earths.
    """
    grid, cells = Grid(stated, x, y), _cells(points)
    if cells is None:
        return layout_of(stated, x, y, where=path)
    if (off := _offset(grid, cells)) < SLACK / 2:
        return None
    if fitted := cells.best(chain([stated], others)):
        say(
            f"The latitudes and longitudes put the grid {off * abs(grid.spacing_km):,.1f} km from "
            "where its x, y and projection do. The latitudes and longitudes are followed."
        )
        return layout_of(fitted.definition, fitted.x, fitted.y, where=path)
    rounding = max((km for n, km in ((2, 0.8), (3, 0.08)) if _has_decimals(cells, n)), default=0)
    if off > 0.5 + rounding / abs(grid.spacing_km):
        if 1 / 3 < _spacing_km(cells) / abs(grid.spacing_km) < 3:
            raise InputError(
                f"{path}: its projection puts cells {off * abs(grid.spacing_km):,.1f} km from its "
                f"own latitudes and longitudes. {REMEDY}; or, if those are wrong, drop them."
            )
        say(
            f"The latitudes and longitudes are not those of a {abs(grid.spacing_km):.3g}-km grid. "
            "They are passed over, and x, y and the projection are followed."
        )
    return layout_of(stated, x, y, where=path)


def fitted_layout(
    stated: Iterator[str] | None, points: Points, path: str, say: Say, radius: float | None = None
) -> Layout:
    """The regular grid that the points form: on one of the `stated` projections, or else on any."""
    if (cells := _cells(points)) is None:
        raise InputError(f"{path} has missing latitudes or longitudes. Give it whole ones.")
    first = next(stated) if stated else f"+proj=longlat +R={radius or EARTH_RADIUS}"
    if Grid(first, np.zeros(1), np.zeros(1)).geographic:
        slack = SLACK * np.abs(np.diff(cells.latitude[:, 0]) / np.diff(cells.rows)).mean()
        bent = np.ptp(cells.latitude, axis=1).max(), np.ptp(cells.longitude, axis=0).max()
        if max(bent) <= slack:  # rows may be uneven, as Gaussian ones are
            with suppress(InputError):  # or more uneven, as Mercator's are
                return layout_of(first, points[0][0].values, points[1][:, 0].values, where=path)
    elif cells.regular(first)[2] < SLACK:
        return layout_of(first, *cells.regular(first)[:2], where=path)
    grid = cells.best(stated or projections(cells, radius))
    if grid is None:
        on = f"{Grid(first, np.zeros(1), np.zeros(1)).kind}" if stated else "any usual projection"
        raise InputError(
            f"{path}: its latitudes and longitudes are not a regular grid on {on}. {REMEDY}; "
            "or, if it has none, regrid it with cdo remapbil."
        )
    if not stated:
        say(f"No projection is stated. The latitudes and longitudes fit '{grid.definition}'.")
    return layout_of(grid.definition, grid.x, grid.y, where=path)


def _cells(points: Points) -> Cells | None:
    """A sample of the points; None if some are not positions."""
    rows, columns = map(sampled, points[0].shape)
    lon, lat = (one.values[np.ix_(rows, columns)].astype(float) for one in points)
    valid = min(lon.shape) > 1 and (np.abs(lon) <= 720).all() and (np.abs(lat) <= 90.001).all()
    return Cells(rows, columns, lon, lat) if valid else None


def _offset(grid: Grid, cells: Cells) -> float:
    """The furthest, in cells, that the points lie from x and y."""
    x, y = grid.from_lon_lat(cells.longitude, cells.latitude)
    across, down = x - grid.x[cells.columns], y - grid.y[cells.rows, None]
    across = wrap(across) if grid.angular else across
    return float(np.nan_to_num(np.hypot(across, down) / abs(grid.dy), nan=np.inf).max())


def _has_decimals(cells: Cells, count: int) -> bool:
    return bool(np.allclose(cells.latitude.round(count), cells.latitude, rtol=0, atol=1e-5))


def _spacing_km(cells: Cells) -> float:
    lon, lat = np.deg2rad(cells.longitude[:, 0]), np.deg2rad(cells.latitude[:, 0])
    cosine = np.sin(lat[1:]) * np.sin(lat[:-1])
    cosine += np.cos(lat[1:]) * np.cos(lat[:-1]) * np.cos(np.diff(lon))
    return float(np.arccos(np.clip(cosine, -1, 1)).sum() * EARTH_RADIUS / 1e3 / cells.rows[-1])
