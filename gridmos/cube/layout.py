"""What a cube holds, where each chunk lies, and its metadata. All attributes are set here."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gridmos.core.arrays import Array
from gridmos.core.times import HOUR, Case
from gridmos.core.version import __version__
from gridmos.cube import geozarr
from gridmos.cube.chunking import Chunking, divide_up
from gridmos.geometry.grid import Grid, cf_mapping
from gridmos.model.heights import stated_height

FORMAT = 3
RUNS_PER_CHUNK = 1024  # of the time coordinates; fixed, so that appending never reshapes a chunk
UNFINISHED, WRITTEN, GAP, DROPPED, PARTIAL = range(5)
HAS_MAPS = (WRITTEN, PARTIAL)
NO_MODEL = NO_COUNT = -1
LISTED_INPUTS = 200
FLAG = "below_ground"
EPOCH = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
# In a message: the folders of an absolute path or a URL, and a URL's query.
_PRIVATE = re.compile(r"""(?<![^\s'"(])(?:\w+:/)?/[^\s?]*/(?=[^\s/])|\?\S*=\S*""")


class Makers(NamedTuple):
    """The coordinates that say what made the maps: each by (run, lead), or one value for all."""

    model_number: ArrayLike = 0  # a place in the attribute `models`
    model_update: ArrayLike = np.nan  # the time of the newest report that its updates had taken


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
    chunking: Chunking = field(default_factory=Chunking)
    makers: Makers = field(default_factory=Makers)
    # By run and lead, for a model that can do without some members, further models or fields
    input_count: Array | None = None

    @property
    def dims(self) -> tuple[str, ...]:
        member = ("member",) if self.members else ()
        return ("init_time", *member, "lead_time", *self.grid.dims)

    @property
    def height(self) -> float | None:
        """Of its winds, in metres above ground; None at the usual 10."""
        return stated_height(self.variables.values())

    @property
    def auxiliary(self) -> str:
        """The coordinates that are no axes, as a map's attribute lists them."""
        names = "valid_time status model_number model_update"
        if self.input_count is not None:
            names += " input_count"
        return names if self.height is None else f"{names} height"

    @property
    def outer_shape(self) -> tuple[int, ...]:
        members = (len(self.members),) if self.members else ()
        return (len(self.inits), *members, len(self.leads))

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

    def slot(self, case: Case) -> tuple[int, int]:
        """A case's place in `status`, which the members share."""
        inits, _, leads = self._numbers
        return inits[case.init], leads[case.lead]

    def input_count_of(self, case: Case) -> int:
        return NO_COUNT if self.input_count is None else int(self.input_count[self.slot(case)])

    def level_grid(self, level: int) -> Grid:
        """Level k has cells 2^k times as wide, from the same north-west corner."""
        if not level:
            return self.grid
        (dx, _, west, _, dy, north), factor = self.grid.transform, 2**level
        rows, columns = (np.arange(divide_up(size, factor)) + 0.5 for size in self.grid.shape)
        return Grid(self.grid.definition, west + columns * dx * factor, north + rows * dy * factor)

    def level_variables(self, level: int) -> list[str]:
        return [name for name in self.variables if not level or name != FLAG]

    def tiles(self, case: Case, name: str, level: int) -> Iterator[tuple[str, slice, slice]]:
        """The key, rows and columns of each chunk of one map."""
        shape = self.level_grid(level).shape
        height, width = self.chunking.tile_shape(shape)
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
        number, update = (np.broadcast_to(values, status.shape) for values in self.makers)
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
            "model_number": xr.Variable(times, number.astype(np.int32), _MODEL_NUMBER),
            "model_update": xr.Variable(times, update.astype(float), _MODEL_UPDATE),
            **map_coordinates(grid),
        }
        if self.input_count is not None:
            counts = self.input_count.astype(np.int32)
            found["input_count"] = xr.Variable(times, counts, _INPUT_COUNT)
        if self.height is not None:
            found["height"] = _variable(
                (), np.float64(self.height), "height", units="m", positive="up"
            )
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
                attributes=self._overview_attrs(level) if level else self._root_attrs(status),
            )
            self._add_coordinates(group, status, level)
            self._add_maps(group, level)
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

    def _add_coordinates(self, group: Any, status: Array, level: int) -> None:
        coordinates = self.coordinates(status, level)
        # In Zarr only: with this attribute, GDAL 3.12 reads a NetCDF file upside down.
        dx, _, west, _, dy, north = self.level_grid(level).transform
        coordinates["spatial_ref"].attrs["GeoTransform"] = f"{west} {dx} 0.0 {north} 0.0 {dy}"
        for name, variable in coordinates.items():
            chunks = [RUNS_PER_CHUNK if d == "init_time" else n for d, n in variable.sizes.items()]
            self._array(group, name, variable, tuple(chunks), None)[...] = variable.values

    def _add_maps(self, group: Any, level: int) -> None:
        grid = self.level_grid(level)
        empty = np.broadcast_to(np.float32(0), (*self.outer_shape, *grid.shape))
        tile = (*[1] * len(self.outer_shape), *self.chunking.tile_shape(grid.shape))
        links = {
            "grid_mapping": "spatial_ref",
            "coordinates": f"{self.auxiliary} spatial_ref",
            "_CRS": {"wkt": grid.crs.to_wkt()},
        }
        for name in self.level_variables(level):
            like = xr.Variable(self.dims, empty, {**self.variables[name], **links})
            self._array(group, name, like, tile, np.nan)

    def _array(
        self, group: Any, name: str, like: xr.Variable, chunks: tuple[int, ...], fill: float | None
    ) -> Any:
        """Only the maps have a `fill`, and only they are compressed."""
        from zarr.codecs import BloscCodec

        dims, blosc = [str(dim) for dim in like.dims], self.chunking.compressor()
        form: dict[str, Any]
        if self.zarr_format == 2:
            form = {"attributes": like.attrs | {"_ARRAY_DIMENSIONS": dims}}
        else:
            form = {"attributes": like.attrs, "dimension_names": dims}
            blosc = BloscCodec(
                cname=blosc.cname, clevel=blosc.clevel, shuffle="shuffle", typesize=4
            )
        return group.create_array(
            name,
            shape=like.shape,
            chunks=chunks,
            dtype=like.dtype,
            fill_value=fill,
            compressors=None if fill is None else blosc,
            config={"write_empty_chunks": True},
            **form,
        )

    def _root_attrs(self, status: Array) -> dict[str, Any]:
        levels = {group_of(k).rstrip("/"): self.level_grid(k) for k in range(self.overviews + 1)}
        return {
            **_MAKER,
            **self.chunking.attrs,
            **public_attrs(self.attrs),
            **self._newest_whole_run(status),
            **geozarr.group_attrs(self.grid, levels),
        }

    def _overview_attrs(self, level: int) -> dict[str, Any]:
        return _MAKER | geozarr.group_attrs(self.level_grid(level), {})

    def _newest_whole_run(self, status: Array) -> dict[str, Any]:
        """For web clients, which would otherwise open on the oldest."""
        whole = np.flatnonzero((status == WRITTEN).all(axis=1))
        if not whole.size:
            return {}
        start = np.datetime64(self.inits[whole[-1]], "s")
        return {"newest_whole_run": f"{start}Z", "newest_whole_run_index": int(whole[-1])}


_MAKER = {"Conventions": "CF-1.10", "gridmos_version": __version__, "gridmos_cube_format": FORMAT}
# Not CF flag_values: Zarr's attributes have no types, and CF wants those typed like the variable.
_STATUS = {
    "long_name": "state of the maps: 0 unfinished, 1 written, 2 gap, 3 dropped, 4 partial",
    "units": "1",
}
_MODEL_NUMBER = {"long_name": "place in 'models' of the model that made the maps", "units": "1"}
_MODEL_UPDATE = {"long_name": "time of the newest report in that model's updates", **EPOCH}
_INPUT_COUNT = {"long_name": "number of the input's maps that went into the maps", "units": "1"}


def group_of(level: int) -> str:
    return f"overview_{2**level}/" if level else ""


def describes_store(key: str) -> bool:
    """Whether an attribute is one that `metadata` works out afresh, and so is never copied."""
    own = (*_MAKER, *Chunking().attrs, "newest_whole_run", "newest_whole_run_index")
    return key in own or geozarr.is_geozarr(key)


def public_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """With the inputs known by their bare names: a folder, a bucket or a query may be private."""
    folders = {path[: path.rstrip("/").rfind("/") + 1] for path in _texts(attrs, "inputs")}

    def bare(text: str) -> str:
        for folder in sorted(folders - {"/"}, key=len, reverse=True):  # these may hold spaces
            text = text.replace(folder, "")
        return _PRIVATE.sub("", text)

    public = dict(attrs)
    for key in {"inputs", "unreadable_inputs"} & set(attrs):
        public[key] = list(dict.fromkeys(map(bare, _texts(attrs, key))))
    return public


def _texts(attrs: Mapping[Any, Any], key: str) -> list[str]:
    """NetCDF keeps a list as one text, an item a line."""
    found = attrs.get(key, [])
    return found.splitlines() if isinstance(found, str) else list(found)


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
    mapping["spatial_ref"] = mapping["crs_wkt"]
    return {
        down: _variable(down, grid.y, names[0], units=units[0], axis="Y"),
        across: _variable(across, grid.x, names[1], units=units[1], axis="X"),
        "spatial_ref": xr.Variable((), np.int32(0), mapping),
    }


def _variable(dims: Any, values: Any, standard_name: str, **attrs: str) -> xr.Variable:
    names = {"standard_name": standard_name, "long_name": standard_name.replace("_", " ")}
    return xr.Variable(dims, values, names | attrs)
