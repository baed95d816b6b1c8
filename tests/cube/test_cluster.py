"""Real processes, all on 127.0.0.1."""

import gc
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import dask
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from tests.builders import IDENTITY, command, files_of, network, observe, weather

TASKS, RESOLUTION = 20, "0.03"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    for _ in range(seconds * 200):
        if condition():
            return
        time.sleep(0.005)
    raise TimeoutError


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The words of a forecast of `TASKS` tasks, and the cube that threads make of it."""
    folder = tmp_path_factory.mktemp("job")
    weather(TASKS // 2).to_netcdf(folder / "in.nc")
    smooth = '    { predictor = "geostrophic_u@850:smooth200km", u = 0.1 },\n]\n'
    (folder / "mine.toml").write_text(IDENTITY.removesuffix("]\n") + smooth)
    words = ["forecast", folder / "in.nc", "--equations", folder / "mine.toml"]
    words += ["--grid=-109,31,-81,49", "--resolution", RESOLUTION, "--out"]
    subprocess.run(command(*words, folder / "threads.zarr"), check=True)
    return words, folder / "threads.zarr"


def tasks_done(out):
    try:
        return sum(len(os.listdir(done)) for done in out.parent.glob(f"{out.name}.partial/*/done"))
    except FileNotFoundError:
        return TASKS


@pytest.fixture(scope="module")
def scheduler():
    port, program = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    lines = [[*program, "scheduler", "--port", str(port), *local]]
    lines += [[*program, "worker", address, "--nthreads", "1", "--no-nanny", *local]] * 2
    processes = [subprocess.Popen(line, stderr=subprocess.DEVNULL) for line in lines]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_scheduler_and_two_workers_match_threads_even_if_one_is_killed(job, scheduler, tmp_path):
    (words, expected), (address, workers) = job, scheduler
    subprocess.run(command(*words, tmp_path / "a.zarr", "--scheduler", address), check=True)
    assert files_of(tmp_path / "a.zarr") == files_of(expected)

    stations, source = network(), words[1]
    observations = observe(gridmos.extract(source, stations=stations))
    model = gridmos.train(source, stations=stations, observations=observations)
    asked = {"equations": model, "quantiles": [10, 90]}
    with gridmos.cluster(address):
        xr.testing.assert_identical(
            gridmos.train(source, stations=stations, observations=observations), model
        )
        table = gridmos.forecast(source, stations=stations, **asked)
        cube = gridmos.forecast(source, out=tmp_path / "local.zarr", **asked)
        assert not gridmos.check(tmp_path / "a.zarr").problem.any()
    pd.testing.assert_frame_equal(table, gridmos.forecast(source, stations=stations, **asked))
    xr.testing.assert_equal(cube, gridmos.forecast(source, **asked))

    client = subprocess.Popen(command(*words, tmp_path / "b.zarr", "--scheduler", address))
    wait_for(lambda: tasks_done(tmp_path / "b.zarr") >= 3)
    workers[0].kill()
    assert tasks_done(tmp_path / "b.zarr") < TASKS
    assert client.wait(120) == 0
    assert files_of(tmp_path / "b.zarr") == files_of(expected)


def test_a_local_cluster_matches_threads(job, tmp_path):
    words, expected = job
    subprocess.run(
        command(*words, tmp_path / "a.zarr", "--scheduler", "local", "--workers", 2), check=True
    )
    assert files_of(tmp_path / "a.zarr") == files_of(expected)


def test_only_workers_that_gridmos_starts_are_tuned(scheduler):
    def thresholds(where):
        with gridmos.cluster(where, workers=1):
            return set(distributed.get_client().run(gc.get_threshold).values())

    ours = gc.get_threshold()
    assert thresholds("local") == {(100_000, 20, 20)} != thresholds(scheduler[0])
    assert gc.get_threshold() == ours


def test_a_local_cluster_does_not_profile_itself_unless_asked(monkeypatch):
    keys = ["distributed.worker.profile.enabled", "distributed.admin.tick.interval"]

    def settings():
        with gridmos.cluster("local", workers=1):
            client = distributed.get_client()
            return client.submit(lambda: [dask.config.get(key) for key in keys]).result()

    assert settings() == [False, "500ms"]
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "True")
    with dask.config.set({keys[1]: "30ms"}):
        assert settings() == [True, "30ms"]


def test_a_tuned_worker_goes_on_after_nearing_its_memory_limit(monkeypatch):
    def spike():
        """The results lie among much freed memory, which the allocator would keep."""
        worker, held = distributed.get_worker(), []
        while worker.monitor.get_process_memory() < 0.85 * 2**30:
            held += [np.ones(2**17), np.ones(2**12)]
        while worker.status.name != "paused":
            time.sleep(0.05)
        return held[1::2]

    limited = partial(distributed.LocalCluster, memory_limit=2**30)
    monkeypatch.setattr(distributed, "LocalCluster", limited)
    with gridmos.cluster("local", workers=1):
        client = distributed.get_client()
        assert client.submit(len, client.submit(spike)).result(60) > 50


# Forks a warm interpreter for each run, so that the kills land in the work and not in imports.
# Each case is a task, however small the grid.
FORKER = """
import contextlib, os, sys
from gridmos.cli import main
from gridmos.ingest import needs
needs.BATCH_CASES = 1
with contextlib.redirect_stdout(sys.stderr):
    main([*sys.argv[1:], '--scheduler', 'synchronous'])
print('ready', flush=True)
for line in sys.stdin:
    if (child := os.fork()) == 0:
        sys.stdout = sys.stderr
        os._exit(main(line.strip().split("\\t")))
    print(child, flush=True)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


def test_twenty_kills_of_the_client_all_end_in_the_same_cube(job, tmp_path):
    words = ["0.15" if word == RESOLUTION else word for word in job[0]]
    out, expected, seeded = tmp_path / "a.zarr", tmp_path / "warm.zarr", random.Random(0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    warm = [sys.executable, "-c", FORKER, *words, expected]
    with subprocess.Popen(warm, text=True, **pipes) as forker:
        assert forker.stdout.readline() == "ready\n"
        truth, stored, interrupted = xr.open_zarr(expected).u[::7].values, files_of(expected), 0

        def start(*more):
            print(*words, out, *more, sep="\t", file=forker.stdin, flush=True)
            return int(forker.stdout.readline())

        for trial in range(20):
            more = ["--overwrite"] * (trial % 2)
            if not more:
                shutil.rmtree(out, ignore_errors=True)
            child, tasks = start(*more), seeded.randrange(TASKS + 1)
            wait_for(lambda: tasks_done(out) >= tasks or not os.path.exists(f"/proc/{child}"))  # noqa: B023
            time.sleep(seeded.random() * 0.01)
            if os.path.exists(f"/proc/{child}"):
                os.kill(child, signal.SIGKILL)
            interrupted += int(forker.stdout.readline()) != 0
            if out.exists():
                np.testing.assert_array_equal(xr.open_zarr(out).u[::7], truth)
            else:
                assert not more
            if more or not out.exists() or any(tmp_path.glob("a.zarr.p*")):
                start(*more)
                assert forker.stdout.readline() == "0\n"
            assert files_of(out) == stored
    assert interrupted >= 15


def test_two_writers_at_once_cannot_corrupt_a_store(job, tmp_path):
    words, expected = job
    both = [subprocess.Popen(command(*words, tmp_path / "a.zarr", "--append")) for _ in range(2)]
    assert sorted(process.wait(120) for process in both) in ([0, 1], [0, 0])
    assert files_of(tmp_path / "a.zarr") == files_of(expected)


def on_slurm(words, logs, *options):
    """The command, and what Slurm then says of its jobs."""
    from tests.cube.slurm import single_node

    options += ("memory=1500MB", "host=127.0.0.1", "worker_extra_args=--host 127.0.0.1")
    options += (f"log_directory={logs}", "job_extra_directives=--comment=mine")
    with single_node(logs, free_port(), free_port()) as environment:
        line = command(*words, "--scheduler", "slurm", *(f"--job={o}" for o in options))
        subprocess.run(line, check=True, env=environment, timeout=540)
        return subprocess.check_output(["scontrol", "show", "job"], env=environment, text=True)


@pytest.mark.slurm
def test_one_real_slurm_job(job, tmp_path):
    words, expected = job
    jobs = on_slurm([*words, tmp_path / "a.zarr"], tmp_path, "cores=1")
    assert "JobName=gridmos" in jobs and "Comment=mine" in jobs
    assert files_of(tmp_path / "a.zarr") == files_of(expected)


# Loaded by each worker, so that the work takes longer than a job may live
SLOW = """
import time
from gridmos.runtime import parallel
if parallel._call.__name__ == "_call":  # it is loaded twice
    parallel._call = lambda *given, call=parallel._call: time.sleep(5) or call(*given)
"""


@pytest.mark.slurm
def test_real_slurm_jobs_are_replaced_at_their_walltime(job, tmp_path):
    words, expected = job
    (tmp_path / "slow.py").write_text(SLOW)
    options = ("cores=2", "processes=2", "walltime=00:01:00")
    options += (f"worker_extra_args=--preload {tmp_path / 'slow.py'}",)
    jobs = on_slurm([*words, tmp_path / "a.zarr"], tmp_path, *options)
    assert jobs.count("JobName=gridmos") >= 2 and "TIMEOUT" not in jobs
    assert files_of(tmp_path / "a.zarr") == files_of(expected)
