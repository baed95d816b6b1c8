"""The analysis of a model on a large grid is kept, and what is kept is never wrong."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import gridmos
from gridmos.engine import caching
from gridmos.ingest import needs
from gridmos.numerics import interpolation
from gridmos.storage import cache
from tests.builders import network, observe, weather

GRIDS, STATIONS = weather(days=35), network(25)
WINDS = ["u@10m", "v@10m", "speed@10m"]


def ground(height):
    return (
        (height * (1 + np.sin(GRIDS.lat) * np.cos(GRIDS.lon)))
        .rename("orog")
        .assign_attrs(units="m")
    )


def reports(offset):
    table = gridmos.extract(GRIDS, stations=STATIONS, predictors=WINDS)
    return observe(table, 0.7, offset * (table.merge(STATIONS).lon + 100))


def train(offset):
    given = {"stations": STATIONS, "observations": reports(offset), "terrain": ground(200)}
    return gridmos.train(GRIDS, predictors=WINDS, **given)


@pytest.fixture(scope="module")
def model():
    return train(0.3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDMOS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(caching, "LEAST_CELLS", 0)
    monkeypatch.setattr(caching, "LEAST_MAPPED", 4000)  # so that some are mapped, and some read
    with cache.job():
        yield tmp_path / "cache" / "analyses"


def cube(model, **options):
    options = {"grid": (-105, 33, -95, 41), "resolution": 0.5, "init": "latest"} | options
    return gridmos.forecast(GRIDS, equations=model, quantiles=[90], **options).load()


def uncached(model, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(caching, "LEAST_CELLS", np.inf)
        return cube(model, **options)


def test_a_later_run_analyses_nothing_and_gives_the_same_cube(model, monkeypatch):
    expected = uncached(model)
    xr.testing.assert_identical(cube(model), expected)
    monkeypatch.delattr(interpolation, "spread")
    monkeypatch.delattr(interpolation, "error_variance")
    xr.testing.assert_identical(cube(model), expected)


def test_nothing_kept_is_stale(model):
    once = gridmos.update(
        GRIDS, equations=model, observations=reports(0.5), period="2020-01-01/2020-01-20"
    )
    twice = gridmos.update(
        GRIDS, equations=once, observations=reports(0), period="2020-01-21/2020-02-03"
    )
    seen = [cube(model).u]
    for other, options in [
        (once, {}),
        (twice, {}),
        (train(-0.3), {}),
        (model, {"terrain": ground(900)}),
        (model, {"smooth_field": True}),
        (model, {"grid": (-104, 33, -94, 41)}),
    ]:
        made = cube(other, **options)
        xr.testing.assert_identical(made, uncached(other, **options))
        assert not any(np.array_equal(made.u, earlier) for earlier in seen)
        seen.append(made.u)


@pytest.mark.parametrize("damage", ["cut", "values", "header"])
def test_a_damaged_entry_is_made_again(model, folder, damage):
    expected = cube(model)
    for entry in folder.iterdir():
        content = bytearray(entry.read_bytes())
        content[12 if damage == "header" else -2] ^= 0x55
        entry.write_bytes(content[:-100] if damage == "cut" else content)
    xr.testing.assert_identical(cube(model), expected)


@pytest.mark.parametrize("how", ["a file is in the way", "no permission"])
def test_a_cache_that_cannot_be_written_only_costs_time(model, folder, monkeypatch, how):
    if how == "no permission":  # which a change of mode would not deny to root
        folder.mkdir(parents=True)
        real = type(folder).open

        def read_only(path, mode="r", *args, **kwargs):
            if folder.parent in path.parents and not mode.startswith("r"):
                raise PermissionError(13, "Permission denied")
            return real(path, mode, *args, **kwargs)

        monkeypatch.setattr(type(folder), "open", read_only)
    else:
        folder.parent.touch()
    xr.testing.assert_identical(cube(model), uncached(model))


def test_workers_analyse_once_between_them(model, folder, tmp_path, monkeypatch):
    written, real = [], cache.new_entry
    monkeypatch.setattr(cache, "new_entry", lambda entry: written.append(entry) or real(entry))
    monkeypatch.setattr(needs, "BATCH_CASES", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options = {"init": None, "period": "2020-01-01/2020-01-04"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local):
        made = cube(model, out=tmp_path / "wind.zarr", **options)
    assert len(written) > 2 and sorted(written) == sorted(folder.iterdir())
    xr.testing.assert_equal(made, uncached(model, **options))
