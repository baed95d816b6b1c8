"""Waiting for a cluster's results: never in silence, and never for ever."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass, field
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from gridmos.core.errors import GridmosError, Outage, note, warn

WAIT_MINUTES = 60.0  # with no worker running, before giving up
LOOK_SECONDS, SAY_SECONDS = 1.0, 60.0
FRUITLESS_ROUNDS = 3  # of jobs that may come and go with no result
PAUSED = "every worker has been paused, most often for lack of memory,"
RESUME = "Finished work on a cube is kept, and the same command takes it up."


class Supply(Protocol):
    """Batch jobs."""

    wanted: int
    replaced: int

    def renew(self) -> None: ...


@dataclass
class Watch:
    """What is known of one client's workers."""

    wait_minutes: float = WAIT_MINUTES
    jobs: Supply | None = None
    _workers: dict[str, int] = field(default_factory=dict)  # the threads of each address
    _running: dict[str, int] = field(default_factory=dict)  # of those that Dask has not paused
    _looked: float = float("-inf")

    def gather(self, client: Any, futures: Sequence[Any]) -> list[Any]:
        """The results. Meanwhile jobs are renewed, and the user hears of absent workers."""
        from distributed import KilledWorker

        results = _gather_aside(client, futures)
        replaced = self.jobs.replaced if self.jobs else 0
        had_workers, said = time.monotonic(), 0
        while not wait([results], LOOK_SECONDS).done:
            self._look(client)
            self._refuse_fruitless_jobs(since=replaced)
            if self._running:
                had_workers, said = time.monotonic(), 0
            idle = time.monotonic() - had_workers
            if idle > 60 * self.wait_minutes:
                raise Outage(self._giving_up())
            if idle >= (said + 1) * SAY_SECONDS:
                said += 1
                state = PAUSED if self._workers else "no worker"
                note(
                    f"{time.strftime('%H:%M:%S')}: {state} for {idle / 60:.0f} min. Waiting up "
                    f"to {self.wait_minutes:g} min (--wait-minutes)."
                )
        try:
            found = results.result()
        except KilledWorker as error:
            self._look(client)
            raise GridmosError(
                f"One task was on {error.allowed_failures + 1} workers in turn as each died, most "
                "often for lack of memory. Give each worker more memory, fewer threads or a "
                f"longer life. {RESUME}"
            ) from error
        except CancelledError as error:
            raise _scheduler_lost(error) from error
        if time.monotonic() - self._looked > LOOK_SECONDS:
            self._look(client)
        return found

    def threads(self, client: Any) -> int:
        self._look(client)
        return sum(self._running.values())

    def _look(self, client: Any) -> None:
        try:
            present = dict(client.nthreads())
            running = dict(client.sync(client.scheduler.ncores_running))
            gone = self._workers.keys() - present.keys()
            lost = [at for at in gone if not _retired(client.get_events(at))]
        except Exception as error:  # a closed client raises several kinds
            raise _scheduler_lost(error) from error
        self._workers, self._running, self._looked = present, running, time.monotonic()
        for address in lost:
            warn(f"The worker {address} was lost. Its unfinished tasks run again on another.")
        if self.jobs:
            self.jobs.renew()

    def _refuse_fruitless_jobs(self, since: int) -> None:
        if self.jobs and self.jobs.replaced - since > FRUITLESS_ROUNDS * self.jobs.wanted:
            raise GridmosError(
                f"{self.jobs.replaced - since} batch jobs ended before the next task was done. "
                f"See their logs, and give --job a longer walltime or more memory. {RESUME}"
            )

    def _giving_up(self) -> str:
        if self._workers:
            return (
                f"On the scheduler, {PAUSED} for {self.wait_minutes:g} min. Give each worker more "
                f"memory or fewer threads. {RESUME}"
            )
        advice = "See the queue and the jobs' logs" if self.jobs else "Start some"
        return (
            f"The scheduler has had no worker for {self.wait_minutes:g} min. {advice}, or raise "
            f"--wait-minutes. {RESUME}"
        )


# By client. One that the user made gets a watch with the defaults.
watches: WeakKeyDictionary[Any, Watch] = WeakKeyDictionary()


def watch_of(client: Any) -> Watch:
    return watches.setdefault(client, Watch())


def _gather_aside(client: Any, futures: Sequence[Any]) -> Future[list[Any]]:
    """In a thread, since even a finished result is waited for again if its worker is lost."""
    results: Future[list[Any]] = Future()

    def gather() -> None:
        try:
            results.set_result(client.gather(list(futures)))
        except BaseException as error:
            results.set_exception(error)

    threading.Thread(target=gather, daemon=True).start()
    return results


def _retired(events: Sequence[tuple[float, Any]]) -> bool:
    """Whether a worker left in good order, by the scheduler's log of it."""
    said = (event for _, event in events if isinstance(event, dict))
    return any(one.get("expected") or "lifetime" in str(one.get("reason")) for one in said)


def _scheduler_lost(error: BaseException) -> Outage:
    cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
    return Outage(f"The scheduler is lost, or has cancelled the work ({cause}). {RESUME}")
