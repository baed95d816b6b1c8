"""What a cube holds, where each chunk lies, and its metadata. All attributes are set here."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.times import HOUR, Case
from gridmos.core.version import __version__
from gridmos.cube import geozarr
from gridmos.geometry.grid import Grid, cf_mapping

FORMAT = 2
TILE = 1200  # the longest side of a chunk
RUNS_PER_CHUNK = 1024  # of the time coordinates; fixed, so that appending never reshapes a chunk
UNFINISHED, WRITTEN, GAP = range(3)
LISTED_INPUTS = 200
FLAG = "below_ground"
EPOCH = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}


@dataclass(frozen=True, eq=False)
class CubeLayout:
    """Times are seconds. `members` is empty unless the cube is an ensemble."""

    grid: Grid
    inits: tuple[int, ...]
    members: tuple[int, ...]
    leads: tuple[int, ...]
    variables: Mapping[str, Mapping[str, Any]]
    attrs: Mapping[str, Any]
    zarr_format: int = 2
    overviews: int = 0

    @property
    def dims(self) -> tuple[str, ...]:
        return ("init_time", *["member"] * bool(self.members), "lead_time", *self.grid.dims)

    @property
    def outer_shape(self) -> tuple[int, ...]:
        return (len(self.inits), *[len(self.members)] * bool(self.members), len(self.leads))

    @property
    def cases(self) -> list[Case]:
        axes = itertools.product(self.inits, self.members or (0,), self.leads)
        return [Case(init, lead, member) for init, member, lead in axes]

    @cached_property
    def _numbers(self) -> list[dict[int, int]]:
        return [{v: k for k, v in enumerate(a)} for a in (self.inits, self.members, self.leads)]

    def index(self, case: Case) -> tuple[int, ...]:
        inits, members, leads = self._numbers
        return (inits[case.init], *([members[case.member]] if members else []), leads[case.lead])

    def level_grid(self, level: int) -> Grid:
        """Level k has cells 2^k times as wide, from the same north-west corner."""
        if not level:
            return self.grid
        (dx, _, west, _, dy, north), factor = self.grid.transform, 2**level
        rows, columns = (np.arange(-(-size // factor)) + 0.5 for size in self.grid.shape)
        return Grid(self.grid.definition, west + columns * dx * factor, north + rows * dy * factor)

    def level_variables(self, level: int) -> list[str]:
        return [name for name in self.variables if not level or name != FLAG]

    def tiles(self, case: Case, name: str, level: int) -> Iterator[tuple[str, slice, slice]]:
        """The key, rows and columns of each chunk of one map."""
        shape = self.level_grid(level).shape
        height, width = tile_shape(shape)
        for j, i in itertools.product(range(0, shape[0], height), range(0, shape[1], width)):
            index = map(str, (*self.index(case), j // height, i // width))
            chunk = ".".join(index) if self.zarr_format == 2 else "/".join(["c", *index])
            yield f"{group_of(level)}{name}/{chunk}", slice(j, j + height), slice(i, i + width)

    def keys(self, case: Case) -> list[str]:
        levels = range(self.overviews + 1)
        maps = ((name, level) for level in levels for name in self.level_variables(level))
        return [key for name, level in maps for key, _, _ in self.tiles(case, name, level)]

    def coordinates(self, status: Array, level: int = 0) -> dict[str, xr.Variable]:
        """As they are stored, with times not yet decoded."""
        grid, inits, leads = (
            self.level_grid(level),
            np.array(self.inits, float),
            np.array(self.leads),
        )
        whole_hours = not (leads % HOUR).any()
        times = ("init_time", "lead_time")
        found = {
            "init_time": _variable(times[0], inits, "forecast_reference_time", **EPOCH),
            "lead_time": _variable(
                times[1],
                (leads // HOUR if whole_hours else leads).astype(np.int32),
                "forecast_period",
                units="hours" if whole_hours else "seconds",
                dtype="timedelta64[ns]",
            ),
            "valid_time": _variable(times, inits[:, None] + leads, "time", **EPOCH),
            "status": xr.Variable(times, status.astype(np.int8), _STATUS),
            **map_coordinates(grid),
        }
        if self.members:
            found["member"] = _variable(
                "member", np.array(self.members, np.int32), "realization", units="1"
            )
        return found

    def metadata(self, status: Array) -> dict[str, bytes]:
        """Every file of the store but the maps' chunks, in an order that is safe to write."""
        import zarr

        files: dict[str, Any] = {}
        store = zarr.storage.MemoryStore(files)
        for level in range(self.overviews + 1):
            group = zarr.create_group(
                store,
                path=group_of(level),
                zarr_format=2 if self.zarr_format == 2 else 3,
                attributes=self._group_attrs(level),
            )
            for name, variable in self.coordinates(status, level).items():
                chunks = [
                    RUNS_PER_CHUNK if d == "init_time" else n for d, n in variable.sizes.items()
                ]
                self._array(group, name, variable, tuple(chunks), None)[...] = variable.values
            grid = self.level_grid(level)
            empty = np.broadcast_to(np.float32(0), (*self.outer_shape, *grid.shape))
            tile = (*[1] * len(self.outer_shape), *tile_shape(grid.shape))
            for name in self.level_variables(level):
                attrs = {
                    **self.variables[name],
                    "grid_mapping": "spatial_ref",
                    "coordinates": "valid_time status spatial_ref",
                    "_CRS": {"wkt": grid.crs.to_wkt()},
                }
                self._array(group, name, xr.Variable(self.dims, empty, attrs), tile, np.nan)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(store)

        def order(key: str) -> tuple[bool, bool, bool]:
            return (
                key == ".zmetadata",
                "/" not in key,
                key.endswith((".zarray", ".zattrs", ".json")),
            )

        return {key: files[key].to_bytes() for key in sorted(files, key=order)}

    def _array(
        self, group: Any, name: str, like: xr.Variable, chunks: tuple[int, ...], fill: float | None
    ) -> Any:
        from zarr.codecs import BloscCodec

        dims = [str(dim) for dim in like.dims]
        if self.zarr_format == 2:
            attrs = like.attrs | {"_ARRAY_DIMENSIONS": dims}
            form = {"compressors": None if fill is None else codec(), "attributes": attrs}
        else:
            blosc = BloscCodec(cname="lz4", clevel=codec().clevel, shuffle="shuffle", typesize=4)
            form = {"compressors": None if fill is None else blosc, "attributes": like.attrs}
            form["dimension_names"] = dims
        return group.create_array(
            name,
            shape=like.shape,
            chunks=chunks,
            dtype=like.dtype,
            fill_value=fill,
            config={"write_empty_chunks": True},
            **form,
        )

    def _group_attrs(self, level: int) -> dict[str, Any]:
        pyramid = []
        for name in self.level_variables(1) if self.overviews and not level else ():
            arrays = {group_of(k) + name: self.level_grid(k) for k in range(self.overviews + 1)}
            pyramid += geozarr.levels(arrays, len(self.outer_shape))
        return {
            "Conventions": "CF-1.10",
            "gridmos_version": __version__,
            "gridmos_cube_format": FORMAT,
            **(self.attrs if not level else {}),
            **geozarr.group_attrs(self.level_grid(level), pyramid),
        }


# Not CF flag_values: Zarr's attributes have no types, and CF wants those typed like the variable.
_STATUS = {"long_name": "state of the maps: 0 unfinished, 1 written, 2 gap", "units": "1"}


def codec() -> Any:
    import numcodecs

    numcodecs.blosc.use_threads = False
    # Not bit shuffling: regridded winds are smooth, and it makes them a third larger.
    return numcodecs.Blosc("lz4", 5, numcodecs.Blosc.SHUFFLE)


def group_of(level: int) -> str:
    return f"overview_{2**level}/" if level else ""


def tile_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """Equal tiles, so that little of the last ones is padding."""
    height, width = (-(-size // -(-size // TILE)) for size in shape)
    return height, width


def map_coordinates(grid: Grid) -> dict[str, xr.Variable]:
    """The two axes and the CF grid mapping."""
    down, across = grid.dims
    names = grid.dims if grid.geographic else ("projection_y_coordinate", "projection_x_coordinate")
    units = ("degrees_north", "degrees_east") if grid.geographic else ("m", "m")
    if grid.rotated:
        names, units = ("grid_latitude", "grid_longitude"), ("degrees", "degrees")
    mapping = {key: value for key, value in cf_mapping(grid.crs).items() if value != "unknown"}
    mapping = {k: v for k, v in mapping.items() if not k.endswith("_name") or k.startswith("grid")}
    if mapping.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in mapping:
        mapping["latitude_of_projection_origin"] = float(
            np.copysign(90, mapping["standard_parallel"])
        )
    if mapping.get("grid_mapping_name") == "lambert_conformal_conic":
        mapping.setdefault("latitude_of_projection_origin", mapping["standard_parallel"])
    mapping["long_name"] = "coordinate reference system"
    a, b, c, d, e, f = grid.transform
    mapping |= {"spatial_ref": mapping["crs_wkt"], "GeoTransform": f"{c} {a} {b} {f} {d} {e}"}
    return {
        down: _variable(down, grid.y, names[0], units=units[0], axis="Y"),
        across: _variable(across, grid.x, names[1], units=units[1], axis="X"),
        "spatial_ref": xr.Variable((), np.int32(0), mapping),
    }


def _variable(dims: Any, values: Any, standard_name: str, **attrs: str) -> xr.Variable:
    names = {"standard_name": standard_name, "long_name": standard_name.replace("_", " ")}
    return xr.Variable(dims, values, names | attrs)
