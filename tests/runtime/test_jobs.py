"""Batch jobs and absent workers. The batch system is two shell scripts, on 127.0.0.1."""

import logging
import os
import time

import dask
import distributed
import pytest

import gridmos
from gridmos.runtime import clock, jobs, memory, parallel, watching
from gridmos.runtime.jobs import batch_cluster
from tests.builders import cli

LOOPBACK = ["host=127.0.0.1", "worker_extra_args=--host 127.0.0.1"]
IN_THREADS = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
IN_THREADS |= {"protocol": "tcp://"}  # any other looks up this machine's outward address


@pytest.fixture
def sbatch(tmp_path, monkeypatch):
    """Call it with the script that stands for sbatch."""

    def install(text):
        for name, body in (("sbatch", text), ("scancel", f"echo $1 >>{tmp_path}/cancelled")):
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(watching, "LOOK_SECONDS", 0.05)
    return install


def script_of(kind, *job):
    with batch_cluster(kind, [*job, "host=127.0.0.1"]) as cluster:
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        return cluster.job_script()


@pytest.mark.parametrize(
    ("kind", "line"), [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short")]
)
def test_job_scripts(kind, line):
    script = script_of(kind, "queue=short", "cores=8", "processes=2")
    for part in (line, "tcp://127.0.0.1:", "--nthreads 4", "01:00:00", "--lifetime 3050s"):
        assert part in script
    with dask.config.set({f"jobqueue.{kind}.walltime": "02:00:00"}):
        script = script_of(kind)
    assert "02:00:00" in script and "--lifetime 6600s" in script
    assert script_of(kind, "worker_extra_args=--lifetime 5m").count("--lifetime") == 1


def test_a_list_may_be_given_an_item_at_a_time():
    job = ("job_extra_directives=--qos=high", 'job-extra-directives=["--nice"]')
    assert "#SBATCH --qos=high\n#SBATCH --nice\n" in script_of("slurm", *job)


def test_pbs_is_asked_for_the_environment_by_name(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    script = script_of("pbs", "job_extra_directives=-v MINE=1")
    (line,) = [line for line in script.splitlines() if line.startswith("#PBS -v ")]
    assert {"GRIDMOS_CACHE", "AWS_SECRET_ACCESS_KEY", "MINE=1"} <= set(line[8:].split(","))
    assert "made-up" not in script and f"cd {os.getcwd()}\n" in script


def test_a_job_that_cannot_be_submitted_is_named(sbatch):
    sbatch("echo no such queue >&2; exit 1")
    with (
        pytest.raises(gridmos.GridmosError, match="no such queue"),
        gridmos.cluster("slurm", job=LOOPBACK),
    ):
        pass


def test_with_no_worker_it_says_so_and_gives_up(sbatch, tmp_path, monkeypatch, caplog):
    sbatch("echo 77")
    monkeypatch.setattr(watching, "SAY_SECONDS", 0.1)
    caplog.set_level(logging.INFO, "gridmos")
    with (
        pytest.raises(gridmos.GridmosError, match=r"no worker for 0.02 min.*wait_minutes"),
        gridmos.cluster("slurm", job=LOOPBACK, wait_minutes=0.02),
    ):
        list(parallel.run_tasks(max, 1, [2], label=""))
    assert caplog.text.count("no worker for") >= 2
    assert (tmp_path / "cancelled").read_text() == "77\n"


@pytest.mark.filterwarnings("ignore:The worker .* was lost")
def test_a_sum_outlives_the_jobs_that_began_it(sbatch, tmp_path, monkeypatch):
    """Each job dies at its twelfth task, and with it all that it had summed."""
    sbatch(f"cp $1 {tmp_path}/job; timeout 100 bash {tmp_path}/job >/dev/null 2>&1 & echo $!")
    monkeypatch.setattr(jobs, "RESTART_SECONDS", 0)
    monkeypatch.setattr(parallel, "SUMMED_BY_WORKERS", 4)

    def square(folder, number):
        time.sleep(0.1)
        with open(folder / f"worker-{os.getpid()}", "a") as tally:
            tally.write(".")
            if tally.tell() == 12:
                os._exit(1)
        return number**2

    with gridmos.cluster("slurm", job=[*LOOPBACK, "cores=1", "nanny=false"], wait_minutes=2):
        total = parallel.sum_tasks(square, tmp_path, range(16), label="")
        distributed.get_client().retire_workers(list(distributed.get_client().nthreads()))
    assert total == 15 * 16 * 31 // 6
    assert len(list(tmp_path.glob("worker-*"))) >= 2


def test_jobs_that_bring_no_result_are_not_replaced_for_ever(monkeypatch):
    class Dying:
        wanted, replaced = 1, 0

        def renew(self):
            self.replaced += 1

    monkeypatch.setattr(watching, "LOOK_SECONDS", 0.01)
    with (
        distributed.Client(n_workers=0, **IN_THREADS) as client,
        pytest.raises(gridmos.GridmosError, match=r"4 batch jobs ended .* longer walltime"),
    ):
        watching.Watch(jobs=Dying()).gather(client, [client.submit(abs, 1)])


def test_paused_workers_are_told_of_and_given_up_on(monkeypatch, caplog):
    monkeypatch.setattr(watching, "LOOK_SECONDS", 0.05)
    monkeypatch.setattr(watching, "SAY_SECONDS", 0.1)
    caplog.set_level(logging.INFO, "gridmos")

    def pause(dask_worker):
        dask_worker.status = distributed.core.Status.paused

    with distributed.Client(n_workers=1, memory_limit=0, **IN_THREADS) as client:
        client.run(pause)
        with pytest.raises(gridmos.GridmosError, match=r"paused.* 0.01 min.* more memory"):
            watching.Watch(wait_minutes=0.01).gather(client, [client.submit(abs, 1)])
    assert "every worker has been paused" in caplog.text


def test_a_grid_must_fit_in_the_memory_of_a_local_cluster():
    with distributed.Client(n_workers=1, **IN_THREADS):
        memory.require_room((100, 100), variables=5, maps=2)
        with pytest.raises(gridmos.InputError, match="cells needs about"):
            memory.require_room((10**6, 10**6), variables=5, maps=2)


def test_a_worker_of_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(parallel, "__version__", "0.0.1")
    with (
        distributed.Client(n_workers=1, **IN_THREADS),
        pytest.raises(gridmos.GridmosError, match=r"has gridmos .* command has 0\.0\.1"),
    ):
        list(parallel.run_tasks(max, 1, [2], label=""))


def test_a_task_that_kills_its_workers_is_an_error_and_they_are_told_of():
    def fatal(*_):
        os._exit(1)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        gridmos.cluster("local", workers=1),
        pytest.warns(gridmos.GridmosWarning, match="worker tcp://127.0.0.1.* was lost"),
        pytest.raises(gridmos.GridmosError, match="lack of memory"),
    ):
        list(parallel.run_tasks(fatal, None, [0], label=""))


def test_a_scheduler_file_that_does_not_appear(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(clock, "sleep", (waits := []).append)
    assert cli("inspect", "a.nc", "--scheduler", tmp_path / "none.json") == 1
    assert "none.json could not be read in 30 s" in capsys.readouterr().err and sum(waits) == 30
