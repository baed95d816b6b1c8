"""Where the tasks run: threads, a local cluster, a running scheduler, SLURM or PBS."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import dask

from gridmos.core.errors import GridmosError, InputError, require, suggestion
from gridmos.runtime.process import tune_worker

KINDS = ("threads", "synchronous", "local", "slurm", "pbs")
JOB_DEFAULTS = {"cores": 4, "memory": "8GB", "walltime": "01:00:00"}
# A local cluster has no dashboard, and its watching of itself would take a tenth of the cores.
LOCAL_DEFAULTS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,  # too late for `tune` to set
}


@contextmanager
def cluster(
    scheduler: str = "threads",
    *,
    workers: int | None = None,
    job: Mapping[str, Any] | Sequence[str] = (),
) -> Iterator[None]:
    """Run the gridmos functions inside a ``with`` block on a Dask scheduler.

    The results are the same on each. A Dask client of your own works too, without this function.

    Parameters
    ----------
    scheduler
        ``"threads"``, ``"synchronous"``, ``"local"`` (processes on this machine), ``"slurm"``,
        ``"pbs"``, or a running scheduler's address or scheduler file.
    workers
        The number of threads, processes or batch jobs. By default, one thread or process for each
        core, or one job.
    job
        Options for dask-jobqueue, as a mapping or as ``KEY=VALUE`` texts. A job has 4 cores, 8 GB
        and one hour, unless these or Dask's configuration say otherwise.

    Returns
    -------
    context manager
        Workers that it started stop when the block ends.

    Examples
    --------
    >>> with gridmos.cluster("threads", workers=2):
    ...     table = gridmos.forecast("gfs.nc", equations="model.nc", stations="stations.csv")
    >>> "speed" in table
    True
    """
    kind = scheduler.lower()
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    if job and kind not in ("slurm", "pbs"):
        raise InputError("--job is for batch systems. Give --scheduler slurm or pbs.")
    if kind in ("threads", "synchronous"):
        with dask.config.set(scheduler=kind, num_workers=workers):
            yield
        return
    if kind not in KINDS and ":" not in kind and not kind.endswith(".json"):
        raise InputError(f"Unknown scheduler '{scheduler}'. {suggestion(kind, KINDS)}")
    import distributed

    with ExitStack() as stack:
        where: dict[str, Any] = {
            "scheduler_file" if kind.endswith(".json") else "address": scheduler
        }
        if kind == "local":
            stack.enter_context(dask.config.set(_not_configured(LOCAL_DEFAULTS)))
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            where = {"address": stack.enter_context(local)}
        elif kind in ("slurm", "pbs"):
            where = {"address": batch_cluster(kind, job)}
            stack.callback(_close, where["address"])
            where["address"].scale(jobs=workers or 1)
        try:
            client = stack.enter_context(distributed.Client(**where))
            if kind in ("slurm", "pbs"):
                where["address"].sync(_submitted, where["address"])
            if kind in KINDS:  # these workers are ours
                client.register_worker_callbacks(tune_worker)
        except (OSError, RuntimeError) as error:
            raise GridmosError(f"The scheduler {scheduler} is not available: {error}") from error
        with dask.config.set(scheduler=client):
            yield


async def _submitted(jobs: Any) -> None:
    """Awaiting a cluster submits its jobs, so that one which is refused is reported now."""
    await jobs
    for job in list(jobs.workers.values()):
        await job


def _close(jobs: Any) -> None:
    with suppress(AssertionError):  # Dask asserts, last of all, that every job had started
        jobs.close()


def _not_configured(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the user has left alone, in Dask's files, the environment and the program."""
    stated, defaults = dask.config.collect(), dask.config.merge(*dask.config.defaults)
    get = partial(dask.config.get, default=None)
    return {
        key: value
        for key, value in settings.items()
        if get(key, config=stated) is None and get(key) == get(key, config=defaults)
    }


def batch_cluster(kind: str, job: Mapping[str, Any] | Sequence[str]) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Dask's own configuration files still apply."""
    jobqueue = require("dask_jobqueue", extra="hpc", purpose=f"--scheduler {kind}")
    given: dict[str, Any] = dict(job if isinstance(job, Mapping) else map(_option, job))
    keys = {f"jobqueue.{kind}.{name}": name for name in JOB_DEFAULTS}
    unset = {name: JOB_DEFAULTS[name] for name in _not_configured(keys).values()}
    options: dict[str, Any] = unset | {"job_name": "gridmos"} | given
    if host := options.pop("host", None):
        address = {"host": host, "dashboard_address": f"{host}:0"}
        options["scheduler_options"] = address | options.get("scheduler_options", {})
    try:
        return (jobqueue.SLURMCluster if kind == "slurm" else jobqueue.PBSCluster)(**options)
    except (ValueError, TypeError) as error:
        raise InputError(f"--job: {error} Check dask-jobqueue's options.") from error


def _option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--job '{text}' has no value. Write KEY=VALUE, as in queue=batch.")
    try:
        return key.replace("-", "_"), json.loads(value)
    except ValueError:
        return key.replace("-", "_"), value
