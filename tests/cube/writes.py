"""Every kind of write, on a tiny cube; and what must hold when one has failed."""

import os
import re

import fsspec
import numpy as np
import xarray as xr
import zarr
from zarr.core.buffer import default_buffer_prototype

import gridmos
from gridmos.core.times import DAY
from gridmos.cube import writing
from gridmos.cube.filling import Work
from gridmos.cube.layout import CubeLayout
from gridmos.cube.writing import refuse_target, write_cube
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.ingest.needs import Batch

EVERY_CALL = bool(os.environ.get("GRIDMOS_EVERY_CALL"))
GRID = Grid(LAT_LON, np.arange(2.0), np.arange(2.0)[::-1])
# The cube that is there, and the write that is made to fail
KINDS = {
    "new": (None, {"runs": [1]}),
    "overwrite": ({"runs": [1, 2]}, {"runs": [3], "overwrite": True}),
    "append": ({"runs": [1]}, {"runs": [2], "append": True}),
    "late run": ({"runs": [0, 2]}, {"runs": [1], "append": True}),
    "repair": ({"runs": [1, 2], "holed": 1}, {"runs": [1], "append": True}),
    "replace": ({"runs": [1, 2]}, {"runs": [1], "append": True, "replace": True, "more": 0.5}),
    "keep days": ({"runs": [0, 1]}, {"runs": [2], "append": True, "keep_days": 1}),
}


def write(out, runs, holed=None, more=0.0, **options):
    """Each run's gust and support are its day, plus `more`. The `holed` one lacks a cell."""
    attrs = {"inputs": [], "equations": "", "equations_hash": "", "source_model": "unknown"}
    variables = {"gust": {}, "support": {}}
    layout = CubeLayout(GRID, tuple(run * DAY for run in runs), (), (0,), variables, attrs)

    def compute(batch):
        day = batch.cases[0].init // DAY
        values = np.full((1, 2, 2), day + more, np.float32)
        if day == holed:
            values[0, 1, 1] = np.nan
        yield slice(0, 2), dict.fromkeys(variables, values)

    def batches(cases):
        return [Batch([case], {}) for case in cases]

    how = {"overwrite": False, "append": False, "replace": False, "keep_days": None} | options
    refuse_target(out, **how)
    work = Work(compute, batches, layout.cases, str, f"{more}", allow_gaps=True)
    write_cube(layout, work, out, **how)


def remember_metadata(monkeypatch):
    """Making and reading metadata takes nine tenths of a small write, and is the same each time."""
    made, read, metadata, layout_of_cube = {}, {}, CubeLayout.metadata, writing.layout_of_cube

    def metadata_once(layout, status):
        key = repr((layout.inits, layout.attrs, layout.makers, status.tolist()))
        return made[key] if key in made else made.setdefault(key, metadata(layout, status))

    def layout_once(path):
        with fsspec.open(f"{path}/.zmetadata") as root, fsspec.open(f"{path}/status/0.0") as status:
            key = root.read(), status.read()
        return read[key] if key in read else read.setdefault(key, layout_of_cube(path))

    monkeypatch.setattr(CubeLayout, "metadata", metadata_once)
    monkeypatch.setattr(writing, "layout_of_cube", layout_once)


class Failure:
    """Raises at one storage call, by its number. The lock has tests of its own."""

    def __init__(self, number, error=None, files=dict):
        self.number, self.error, self.files, self.calls = number, error, files, []
        self.left_by_a_kill = None

    def at(self, name, path):
        if len(self.calls) - 1 == self.number or ".lock" in str(path):
            return
        self.calls.append(f"{name} {path}")
        if len(self.calls) - 1 == self.number:
            self.left_by_a_kill = self.files()
            raise self.error

    def numbers(self, *, all_of_a_sort):
        """Of the calls that were made. Those of a sort differ only in the array or the draft."""
        if all_of_a_sort:
            return range(len(self.calls))
        sorts = {}
        for number, call in enumerate(self.calls):
            name, _, path = call.partition(" ")
            place = re.search(r"\.zarr(\.partial/\w+/\w+|\.\w+)?", path)
            sorts[name, place and place[0]] = number
        return sorted(sorts.values())


class Trial:
    """One kind of write in a store, which has a `cube`, and gives and restores its `files`."""

    def __init__(self, store, kind, *, always_open=False):
        first, self.options = KINDS[kind]
        self.store, self.always_open, self.judged = store, always_open and first, set()
        if first:
            write(store.cube, **first)
        self.start = store.files()
        assert self.attempt()
        self.end = store.files()
        assert all(key.startswith("a.zarr/") for key in self.end)
        self.read = {}

    def attempt(self):
        """Whether the write ended well. A failure of storage is never bad input."""
        try:
            write(self.store.cube, **self.options)
        except (gridmos.GridmosError, OSError) as error:
            assert not isinstance(error, gridmos.InputError) and "overwrite" not in str(error)
            return False
        return True

    def judge(self, files, *, ended, at):
        """`files` is all that a failure left."""
        cube = {key: content for key, content in files.items() if key.startswith("a.zarr/")}
        if ended:
            assert cube == self.end, at
            return
        files = {key: files[key] for key in files if ".lock" not in key}
        state = frozenset((re.sub("[0-9a-f]{32}", "", key), files[key]) for key in files)
        if state in self.judged:
            return
        self.judged.add(state)
        if "a.zarr/.zmetadata" in cube:
            self._read_truly(cube)
        else:
            assert not self.always_open, at
        self.store.restore(files)
        assert self.attempt(), at
        assert self.store.files() == self.end, at

    def _read_truly(self, cube):
        """No run has another's values, and one that is marked as written is one whole version."""
        seen = frozenset((k, v) for k, v in cube.items() if not k.endswith((".zattrs", ".zarray")))
        if seen in self.read:
            return
        buffer = default_buffer_prototype().buffer
        stored = {key.removeprefix("a.zarr/"): buffer.from_bytes(value) for key, value in seen}
        self.read[seen] = found = xr.open_zarr(
            zarr.storage.MemoryStore(stored), zarr_format=2, chunks=None, decode_times=False
        )
        maps = np.stack([found.gust.values, found.support.values], axis=1)
        for start, status, values in zip(found.init_time.values, found.status, maps, strict=True):
            assert set(np.floor(values[np.isfinite(values)])) <= {start / DAY}
            if status == 1:
                assert np.isfinite(values).all() and np.ptp(values) == 0
