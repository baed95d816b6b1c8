"""Heights and a land mask round a grid, put together from a server's tiles of one degree."""

from __future__ import annotations

import hashlib
import math
import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import Outage, note, warn
from gridmos.geometry.grid import KM_PER_DEGREE, Box, Grid, wrap
from gridmos.ingest.live.services import TerrainService
from gridmos.runtime.parallel import run_tasks
from gridmos.storage import cache, http

MARGIN_KM = 45.0  # as far as the terrain's predictors look
USUAL_CELLS = 120  # in a degree: 30 seconds of arc
TILE_ROWS = 1200
_CELLS_CHOICES = [cells for cells in range(1, TILE_ROWS + 1) if TILE_ROWS % cells == 0]
# A tile's corner is the centre of a pixel, so its edges lie this many degrees to the north-west.
_EDGE_SHIFT = 0.5 / TILE_ROWS
_FIRST_BYTES = 2**19  # hold a tile's header and its coarsest overview
_MANY_TILES = 4000


class Tile(NamedTuple):
    """By its south-west corner, in degrees. `west` may run past the date line."""

    south: int
    west: int

    @property
    def name(self) -> str:
        """
        >>> Tile(40, -105).name, Tile(-1, 180).name
        ('N40_00_W105_00', 'S01_00_W180_00')
        """
        west = int(wrap(self.west))
        latitude = f"{'S' if self.south < 0 else 'N'}{abs(self.south):02}"
        return f"{latitude}_00_{'W' if west < 0 else 'E'}{abs(west):03}_00"


def terrain_around(grid: Grid, service: TerrainService) -> xr.Dataset:
    """`terrain` in metres and `land`, from south to north, as far as `MARGIN_KM` from the grid."""
    box = box_around(grid, MARGIN_KM)
    cells = _cells_in_degree(grid, box)
    rows, columns = _cells_of(box, cells)
    listed = _listed_tiles(service)
    everywhere = [
        Tile(south, west)
        for south in range(rows[0] // cells, rows[-1] // cells + 1)
        for west in range(columns[0] // cells, columns[-1] // cells + 1)
    ]
    tiles = [tile for tile in everywhere if tile.name in listed]
    (warn if len(tiles) > _MANY_TILES else note)(
        f"Fetching {len(tiles):,} tiles of one degree from {service.root}, at {3600 / cells:g} "
        f"seconds of arc. Another {len(everywhere) - len(tiles):,} are all sea."
    )
    heights, land = (np.zeros((len(rows), len(columns)), dtype) for dtype in ("int16", "int8"))
    fetched = run_tasks(_cached_tile, (service, cells), tiles, label="Fetching terrain")
    for tile, values in zip(tiles, fetched, strict=True):
        to_rows, from_rows = _overlap(rows, tile.south * cells, cells)
        to_columns, from_columns = _overlap(columns, tile.west * cells, cells)
        heights[to_rows, to_columns], land[to_rows, to_columns] = values[:, from_rows, from_columns]
    lat = (np.array(rows) + 0.5) / cells + _EDGE_SHIFT
    lon = (np.array(columns) + 0.5) / cells - _EDGE_SHIFT
    dims = ("lat", "lon")
    return xr.Dataset(
        {
            "terrain": (dims, heights, {"standard_name": "surface_altitude", "units": "m"}),
            "land": (dims, land, {"standard_name": "land_binary_mask", "units": "1"}),
        },
        {
            "lat": ("lat", lat, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", lon, {"standard_name": "longitude", "units": "degrees_east"}),
        },
        {"Conventions": "CF-1.8", "source": service.credit},
    )


def box_around(grid: Grid, km: float) -> Box:
    """The box that reaches `km` beyond a grid's cells. Its east may be beyond 180 degrees."""
    x, y = (np.linspace(axis[0], axis[-1], 500) for axis in (grid.x, grid.y))
    lon, lat = grid.to_lon_lat(*np.meshgrid(x, y))
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    lon, lat = np.unique(wrap(lon[on_earth])), lat[on_earth]
    margin = (km + grid.spacing_km) / KM_PER_DEGREE
    south, north = max(lat.min() - margin, -90), min(lat.max() + margin, 90)
    # The grid spans every longitude but those of the widest gap between its points.
    gaps = np.diff(lon, append=lon[0] + 360)
    widening = margin / math.cos(math.radians(max(-south, north)))
    if grid.periodic or gaps.max() <= 2 * widening:
        return -180, south, 180, north
    west = float(wrap(lon[(gaps.argmax() + 1) % lon.size] - widening))
    return west, south, west + 360 - gaps.max() + 2 * widening, north


def _cells_in_degree(grid: Grid, box: Box) -> int:
    """The usual number, or as many as the grid has if that is more, within the limit of size."""
    wanted = min(max(KM_PER_DEGREE / grid.spacing_km / 1.01, USUAL_CELLS), TILE_ROWS)
    best = min(cells for cells in _CELLS_CHOICES if cells >= wanted)
    fitting = max(
        cells
        for cells in _CELLS_CHOICES
        if cells <= best and math.prod(map(len, _cells_of(box, cells))) <= limits.GRID_CELLS
    )
    if fitting < best:
        warn(
            f"At {3600 / best:g} seconds of arc the terrain would pass the limit of "
            f"{limits.GRID_CELLS:,} cells, so it is coarser. A smaller --grid gets more detail."
        )
    return fitting


def _cells_of(box: Box, cells: int) -> tuple[range, range]:
    """The rows and columns whose centres span a box, counted from the equator and Greenwich."""
    west, south, east, north = (degrees * cells for degrees in box)
    rows = range(max(math.floor(south) - 1, -90 * cells), min(math.ceil(north) + 1, 90 * cells))
    columns = range(math.floor(west) - 1, math.ceil(east) + 1)
    return rows, columns if len(columns) < 360 * cells else range(-180 * cells, 180 * cells)


def _overlap(wanted: range, first: int, count: int) -> tuple[slice, slice]:
    """Where `count` cells from `first` meet those `wanted`: as places in each."""
    start, stop = max(wanted.start, first), min(wanted.stop, first + count)
    return slice(start - wanted.start, stop - wanted.start), slice(start - first, stop - first)


def _listed_tiles(service: TerrainService) -> set[str]:
    """The tiles that have land. Only this list, and never a failed request, shows one to be sea."""
    url = f"{service.root}/{service.list_path}"
    try:
        text = http.get(url, service.servers).decode(errors="replace")
    except http.NotFound:
        text = ""
    names = set(re.findall(r"[NS]\d\d_00_[EW]\d{3}_00", text))
    if not names:
        raise Outage(f"{url} gave no list of tiles. Try later, or use another mirror.")
    return names


def _cached_tile(shared: tuple[TerrainService, int], tile: Tile) -> Array:
    service, cells = shared
    key = hashlib.sha256(f"{service.root} {tile.name} {cells}".encode()).hexdigest()[:32]
    entry = cache.cache_folder() / "files" / f"terrain-{key}.npy"
    if not cache.has(entry):
        values = _fetched_tile(service, tile, cells)
        with cache.new_entry(entry) as draft:
            np.save(draft, values)
    return np.asarray(np.load(entry))


def _fetched_tile(service: TerrainService, tile: Tile, cells: int) -> Array:
    """A tile's mean heights, and where most of a cell is land, each from south to north."""
    import rasterio

    heights_url, water_url = (
        f"{service.root}/{path.format(tile=tile.name)}"
        for path in (service.heights_path, service.water_path)
    )
    try:
        heights = _mean_heights(heights_url, service.servers, cells)
        with rasterio.MemoryFile(http.get(water_url, service.servers)) as file, file.open() as tiff:
            is_land = tiff.read(1) == 0  # 1 is sea, 2 a lake and 3 a river
    except (http.NotFound, rasterio.errors.RasterioError, ValueError) as error:
        raise Outage(
            f"{service.root} lists the tile {tile.name}, but it is absent or damaged ({error}). "
            "Try later, or use another mirror: the tiles that were fetched are in the cache."
        ) from error
    land = _cell_means(is_land, cells) >= 0.5
    return np.stack([np.rint(heights), land]).astype("int16")[:, ::-1]


def _mean_heights(url: str, servers: http.Mirrors, cells: int) -> Array:
    """A cloud-optimised GeoTIFF begins with its coarsest overview, so only its start is fetched."""
    import rasterio

    content = http.get_range(url, 0, _FIRST_BYTES, servers)
    with rasterio.MemoryFile(content) as file, file.open() as tiff:
        fine_enough = sum(tiff.height >= factor * cells for factor in tiff.overviews(1))
    level = {"overview_level": fine_enough - 1} if fine_enough else {}
    with rasterio.MemoryFile(content) as file, file.open(**level) as tiff:
        lacking = _end_of_blocks(tiff) - len(content)
    if lacking > 0:
        content += http.get_range(url, len(content), lacking, servers)
    with rasterio.MemoryFile(content) as file, file.open(**level) as tiff:
        return _cell_means(tiff.read(1, masked=True).filled(0), cells)


def _end_of_blocks(tiff: Any) -> int:
    """How many of the file's first bytes hold this image."""

    def tag(name: str, row: int, column: int) -> int:
        return int(tiff.get_tag_item(f"BLOCK_{name}_{column}_{row}", "TIFF", bidx=1) or 0)

    blocks = (block for block, _ in tiff.block_windows(1))
    trailer = 4  # GDAL repeats a block's last bytes after it, and checks them
    return max(tag("OFFSET", *block) + tag("SIZE", *block) for block in blocks) + trailer


def _cell_means(values: Array, cells: int) -> Array:
    """The means over `cells` by `cells` equal parts, each pixel counting by its area in them."""
    means = values.astype(float)
    for _ in range(2):
        pixels = len(means)
        sums = np.cumsum(np.pad(means, ((1, 0), (0, 0))), axis=0)
        edges = np.linspace(0, pixels, cells + 1)
        whole = np.minimum(edges.astype(int), pixels - 1)
        at_edges = sums[whole] + (edges - whole)[:, None] * means[whole]
        means = (np.diff(at_edges, axis=0) * cells / pixels).T
    return means
