"""A stored model that is written while another command reads or writes it."""

import json
import shutil
import time
from pathlib import Path

import pytest
import xarray as xr

import gridmos
from gridmos.cube import writing
from gridmos.stages import update as updating
from gridmos.storage import lock
from tests.builders import files_of, lat_lon, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
RUNS = weather(40, leads=(0,), shape=(6, 7))[["u@10m", "v@10m"]]


def analyses(factor):
    fields = {name: factor * RUNS[name].values for name in RUNS}
    return lat_lon(fields, RUNS.lat, RUNS.lon, RUNS.init_time.values)


@pytest.fixture(scope="module")
def models():
    return [gridmos.train(RUNS, analysis=analyses(k), as_of="2020-02-01") for k in (0.9, 0.5)]


def before(monkeypatch, module, name, step):
    real = getattr(module, name)

    def call(*arguments, **options):
        step()
        return real(*arguments, **options)

    monkeypatch.setattr(module, name, call)


@pytest.mark.parametrize("how", ["saved", "linked", "chunks copied"])
def test_a_store_that_changes_during_a_forecast_is_refused(models, tmp_path, monkeypatch, how):
    first, second, link = (tmp_path / f"{name}.zarr" for name in ("first", "second", "link"))
    gridmos.save_model(models[0], first)
    gridmos.save_model(models[1], second)
    link.symlink_to(first)

    def change():
        if how == "saved":
            gridmos.save_model(models[1], first, overwrite=True)
        elif how == "linked":
            link.unlink()
            link.symlink_to(second)
        else:
            shutil.copytree(*(s / "cell_coefficient" for s in (second, first)), dirs_exist_ok=True)

    loaded = gridmos.load_model(link)
    before(monkeypatch, writing, "fill", change)
    with pytest.raises(gridmos.InputError, match=r"link\.zarr has changed"):
        gridmos.forecast(RUNS, equations=link, out=tmp_path / "a.zarr", allow_gaps=True)
    assert not list(tmp_path.glob("a.zarr*"))
    with pytest.raises(gridmos.InputError, match="load the model again"):
        gridmos.forecast(RUNS, equations=loaded).load()


@pytest.mark.parametrize("name", ["model.nc", "model.zarr"])
def test_no_model_is_saved_under_a_running_update(models, tmp_path, monkeypatch, name):
    gridmos.save_model(models[0], path := tmp_path / name)

    def retrain():
        with pytest.raises(gridmos.GridmosError, match="Another run is writing"):
            gridmos.save_model(models[1], path, overwrite=True)

    before(monkeypatch, updating, "learn_cells", retrain)
    updated = gridmos.update(RUNS, equations=path, analysis=analyses(0.7), out=path)
    xr.testing.assert_equal(updated, gridmos.load_model(path))
    assert [one.name for one in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["model.nc", "model.zarr"])
def test_an_update_that_has_lost_its_lease_saves_nothing(models, tmp_path, monkeypatch, name):
    monkeypatch.setattr(lock, "_flock", lambda *_: False)
    gridmos.save_model(models[0], path := tmp_path / name)
    saved = files_of(tmp_path)
    lease = {"host": "another", "pid": 1, "id": "another", "renewed": time.time()}

    def take_over():
        Path(f"{path}.lock/000000001").write_text(json.dumps(lease))

    before(monkeypatch, updating, "learn_cells", take_over)
    with pytest.raises(gridmos.GridmosError, match="Another run is writing"):
        gridmos.update(RUNS, equations=path, analysis=analyses(0.7), out=path)
    assert saved.items() <= files_of(tmp_path).items()
