"""Where the tasks run: threads, a local cluster, a running scheduler, SLURM or PBS."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask

from gridmos.core.errors import InputError, Outage, suggestion
from gridmos.runtime import clock
from gridmos.runtime.process import tune_worker
from gridmos.runtime.watching import WAIT_MINUTES, Watch, watches

KINDS = ("threads", "synchronous", "local", "slurm", "pbs")
SCHEDULER_FILE_SECONDS = 30  # a scheduler that was started just before may still be writing it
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
    wait_minutes: float = WAIT_MINUTES,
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
        and one hour, unless these or Dask's configuration say otherwise. One that ends is
        replaced.
    wait_minutes
        How long tasks may wait with no worker at all, before the work stops with an error.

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
    if not wait_minutes > 0:
        raise InputError(f"--wait-minutes is {wait_minutes:g}. Give more than 0.")
    if job and kind not in ("slurm", "pbs"):
        raise InputError("--job is for batch systems. Give --scheduler slurm or pbs.")
    if kind in ("threads", "synchronous"):
        with dask.config.set(scheduler=kind, num_workers=workers):
            yield
        return
    if kind not in KINDS and ":" not in kind and not kind.endswith(".json"):
        raise InputError(f"Unknown scheduler '{scheduler}'. {suggestion(kind, KINDS)}")
    import distributed

    from gridmos.runtime.jobs import Jobs, batch_cluster, is_configured

    with ExitStack() as stack:
        where, jobs = scheduler, None
        if kind == "local":
            unset = {key: value for key, value in LOCAL_DEFAULTS.items() if not is_configured(key)}
            stack.enter_context(dask.config.set(unset))
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            where = stack.enter_context(local)
        elif kind in ("slurm", "pbs"):
            where = stack.enter_context(batch_cluster(kind, job))
            jobs = Jobs(where, wanted=workers or 1)
            stack.callback(jobs.close)
        elif kind.endswith(".json"):
            where = _address_in(Path(scheduler))
        try:
            client = stack.enter_context(distributed.Client(where))
            if kind in KINDS:  # these workers are ours
                client.register_worker_callbacks(tune_worker)
            if jobs:
                jobs.start()
        except (OSError, RuntimeError) as error:
            raise Outage(f"The scheduler {scheduler} is not available: {error}") from error
        watches[client] = Watch(wait_minutes, jobs)
        with dask.config.set(scheduler=client):
            yield


def _address_in(path: Path) -> str:
    """Dask itself would wait for the file for ever."""
    for _ in range(SCHEDULER_FILE_SECONDS):
        try:
            return str(json.loads(path.read_text())["address"])
        except OSError as error:
            cause = error.strerror
        except (ValueError, KeyError, TypeError):
            cause = "it holds no address"
        clock.sleep(1)
    raise Outage(
        f"The scheduler file {path} could not be read in {SCHEDULER_FILE_SECONDS} s ({cause}). "
        "Check the path, and that the scheduler has started."
    )
