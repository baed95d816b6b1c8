"""Batch jobs on SLURM or PBS: their options, and a new job for each one that ends."""

from __future__ import annotations

import json
import os
import re
import shlex
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import dask
from distributed import SchedulerPlugin

from gridmos.core.errors import InputError, note, require, warn

Job = Mapping[str, Any] | Sequence[str]
DEFAULTS = {"cores": 4, "memory": "8GB", "walltime": "01:00:00"}
# The options of dask-jobqueue that are lists of texts, under their present and former names
LISTS = (
    *("job_extra_directives", "job_script_prologue", "worker_extra_args", "job_directives_skip"),
    *("job_extra", "env_extra", "extra", "header_skip"),
)
# What a worker needs of the environment. SLURM passes on all of it, and PBS only what is named.
PASSED_ON = re.compile(
    r"(GRIDMOS|AWS|FSSPEC|DASK)_\w+|XDG_CACHE_HOME|REQUESTS_CA_BUNDLE|(?i:(https?|no)_proxy)"
)
PRIVATE_DASHBOARD = "127.0.0.1:0"
RESTART_SECONDS = 15  # in which a job may start its worker again, before it is replaced
RESUBMIT_SECONDS = 60  # after the batch system has refused a job


def batch_cluster(kind: str, job: Job) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Dask's own configuration files still apply."""
    jobqueue = require("dask_jobqueue", extra="hpc", purpose=f"--scheduler {kind}")
    try:
        make = jobqueue.SLURMCluster if kind == "slurm" else jobqueue.PBSCluster
        return make(**_options(kind, _given(job)))
    except (ValueError, TypeError) as error:
        raise InputError(f"--job: {error} Check dask-jobqueue's options.") from error


def _given(job: Job) -> dict[str, Any]:
    """A list may be given whole, or an item at a time."""
    given: dict[str, Any] = {}
    for key, value in job.items() if isinstance(job, Mapping) else map(_option, job):
        if key in LISTS and value is not None:
            value = [*given.get(key, ()), *([value] if isinstance(value, str) else value)]
        given[key] = value
    return given


def _option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"'{text}' has no value. Write KEY=VALUE, as in queue=batch.")
    try:
        return key.replace("-", "_"), json.loads(value)
    except ValueError:
        return key.replace("-", "_"), value


def _options(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    section = f"jobqueue.{given.get('config_name') or kind}"
    unset = {key: value for key, value in DEFAULTS.items() if not is_configured(f"{section}.{key}")}
    options = unset | {"job_name": "gridmos"} | given

    def stated(*names: str) -> Any:
        """Under the first of an option's names that has a value, here or in Dask's files."""
        values = (options.get(name, dask.config.get(f"{section}.{name}", None)) for name in names)
        return next(filter(None, values), None)

    host = options.pop("host", None)
    scheduler = {"dashboard_address": PRIVATE_DASHBOARD} | ({"host": host} if host else {})
    options["scheduler_options"] = scheduler | (stated("scheduler_options") or {})
    if stated("worker_command") == "distributed.cli.dask_worker":
        arguments = stated("worker_extra_args", "extra") or []
        walltime = walltime_seconds(kind, str(stated("walltime")))
        options["worker_extra_args"] = _worker_arguments(arguments, walltime)
    if kind == "pbs":  # whose jobs start in the home folder, with a bare environment
        prologue = stated("job_script_prologue", "env_extra") or []
        options["job_script_prologue"] = [f"cd {shlex.quote(os.getcwd())}", *prologue]
        directives = stated("job_extra_directives", "job_extra") or []
        options["job_extra_directives"] = _with_environment(directives)
    return options


def is_configured(key: str) -> bool:
    """Whether the user has set it, in Dask's files, the environment or the program."""
    get = partial(dask.config.get, key, default=None)
    defaults = dask.config.merge(*dask.config.defaults)
    return get(config=dask.config.collect()) is not None or get() != get(config=defaults)


def walltime_seconds(kind: str, text: str) -> int | None:
    """None if it is no time, as "UNLIMITED" is not.

    >>> [walltime_seconds("slurm", text) for text in ("90", "1:30", "1:00:00", "1-2", "1-0:30")]
    [5400, 90, 3600, 93600, 88200]
    >>> walltime_seconds("pbs", "90")
    90
    """
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text):
        return None
    days, _, rest = text.rpartition("-")
    parts = [int(part) for part in rest.split(":")]
    if days:
        units = (3600, 60, 1)[: len(parts)]
    elif kind == "slurm" and len(parts) == 1:
        units = (60,)
    else:
        units = (3600, 60, 1)[-len(parts) :]
    return int(days or 0) * 86400 + sum(p * unit for p, unit in zip(parts, units, strict=True))


def _worker_arguments(given: Sequence[str], walltime: int | None) -> list[str]:
    """A worker retires before its job is killed, so that Dask hands its results to the others,
    and blames none of its tasks. The margin allows for a slow start."""
    arguments, words = list(given), " ".join(given)
    if "--dashboard-address" not in words:
        arguments += ["--dashboard-address", PRIVATE_DASHBOARD]
    own = "--lifetime" in words or is_configured("distributed.worker.lifetime.duration")
    if walltime and not own:
        margin = min(0.15 * walltime + 10, 600, walltime / 2)
        arguments += ["--lifetime", f"{walltime - margin:.0f}s"]
        arguments += ["--lifetime-stagger", f"{margin / 4:.0f}s"]
    return arguments


def _with_environment(directives: Sequence[str]) -> list[str]:
    """By name only, so that no secret is written into the script. PBS obeys a single -v."""
    names = sorted(filter(PASSED_ON.fullmatch, os.environ))
    own = [line.strip()[2:].strip() for line in directives if line.strip().startswith("-v")]
    others = [line for line in directives if not line.strip().startswith("-v")]
    return [*others, f"-v {','.join([*names, *own])}"] if names or own else others


class _Roll(SchedulerPlugin):
    """Kept by the scheduler, which sees even a worker that comes and goes unwatched."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}  # of every worker that has come, by address
        self.left: dict[str, float] = {}  # when, by address

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.names[worker] = str(scheduler.workers[worker].name)
        self.left.pop(worker, None)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.left[worker] = time.monotonic()

    def has_ended(self, job: str) -> bool:
        """A job's workers have its name, with a number after it if they are several."""
        workers = [at for at, name in self.names.copy().items() if f"{name}-".startswith(f"{job}-")]
        now = time.monotonic()
        return bool(workers) and all(
            now - self.left.get(at, now) > RESTART_SECONDS for at in workers
        )


@dataclass
class Jobs:
    """Keeps `wanted` jobs in the batch system.

    Dask's own `adapt` loses count of a job with several processes, and goes on submitting when
    there is no work.
    """

    cluster: Any
    wanted: int
    replaced: int = 0
    _jobs: dict[str, Any] = field(default_factory=dict)
    _roll: _Roll = field(default_factory=_Roll)
    _numbers: count[int] = field(default_factory=count)
    _refused: float = float("-inf")

    def start(self) -> None:
        """A job that the batch system refuses raises at once."""
        self.cluster.scheduler.add_plugin(self._roll)
        self._submit()

    def renew(self) -> None:
        for name in [name for name in self._jobs if self._roll.has_ended(name)]:
            job = self._jobs.pop(name)
            self.cluster.sync(job.close)
            self.replaced += 1
            note(f"Batch job {job.job_id} has ended, so another is submitted.")
        if time.monotonic() - self._refused > RESUBMIT_SECONDS:
            try:
                self._submit()
            except (OSError, RuntimeError) as error:
                self._refused = time.monotonic()
                cause = str(error).strip().splitlines()[-1]
                warn(f"A batch job could not be submitted ({cause}). It is tried each minute.")

    def close(self) -> None:
        while self._jobs:
            self.cluster.sync(self._jobs.popitem()[1].close)

    def _submit(self) -> None:
        scheduler, spec = self.cluster.scheduler, self.cluster.new_spec
        while len(self._jobs) < self.wanted:
            name = f"job{next(self._numbers)}"
            address = scheduler.contact_address or scheduler.address
            job = spec["cls"](address, **(spec["options"] | {"name": name}))
            self.cluster.sync(job.start)
            self._jobs[name] = job
