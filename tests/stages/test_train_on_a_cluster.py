"""Training gives one model wherever its tasks run. Simulated."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

import distributed
import pytest
import xarray as xr

import gridmos
from gridmos.engine import train_cases
from tests.builders import network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")


@dataclass
class KillOnce(distributed.WorkerPlugin):
    """The first worker to finish a fourth task dies, with the sums that it holds."""

    mark: Path
    finished: int = 0

    def transition(self, key, start, finish, **_):
        self.finished += (start, finish) == ("executing", "memory")
        if self.finished == 4 and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_cluster_that_loses_a_worker_gives_the_model_of_threads(tmp_path, monkeypatch):
    grids, stations = weather(60, shape=(6, 8)), network(12)
    grids.to_netcdf(tmp_path / "model.nc")
    reports = observe(gridmos.extract(grids, stations=stations))
    monkeypatch.setattr(train_cases, "TASK_VALUES", 5000)
    given = {"stations": stations, "observations": reports}
    on_threads = gridmos.train(tmp_path / "model.nc", **given)
    with gridmos.cluster("local", workers=2):
        distributed.get_client().register_plugin(KillOnce(tmp_path / "killed"))
        on_cluster = gridmos.train(tmp_path / "model.nc", **given)
    assert (tmp_path / "killed").exists()
    xr.testing.assert_allclose(on_cluster, on_threads, rtol=1e-5, atol=1e-6)
