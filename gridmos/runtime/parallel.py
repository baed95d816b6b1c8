"""Independent tasks on whichever Dask scheduler is in force."""

from __future__ import annotations

import pickle
import sys
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import count, islice, takewhile
from operator import add
from typing import Any, TypeVar, cast

import cloudpickle
import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.threaded import get as threaded

from gridmos.core.keywords import naming_flags
from gridmos.core.version import __version__
from gridmos.runtime.outages import retried
from gridmos.runtime.process import hand_back
from gridmos.runtime.watching import watch_of

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

# Called with (label, tasks done, tasks in all). The command line draws its progress bar here.
progress: ContextVar[Callable[[str, int, int], None]] = ContextVar(
    "progress", default=lambda label, done, total: None
)
TASKS_IN_FLIGHT = 32  # for each thread; this bounds both the graph and the results held
SMALL_TASKS_IN_FLIGHT = 512
SUMS_IN_FLIGHT = 8  # for each thread; they are held only while an earlier task is late
SUMMED_BY_WORKERS = 16  # tasks; larger sums are kept by the client, where no lost worker takes them


@dataclass(frozen=True, eq=False)
class _Sealed:
    """Keeps Dask from searching an argument for keys and collections."""

    value: Any


def run_tasks(
    function: Callable[[S, T], R], shared: S, items: Sequence[T], *, label: str, small: bool = False
) -> Iterator[R]:
    """Yield `function(shared, item)` for each item, in order. Each worker gets `shared` once.

    A task that meets an outage is run again, as is one whose worker is lost.
    If the results are `small`, more of them are held, so that threads seldom wait for each other.
    """
    tick = _ticker(label, len(items))
    get, each = _scheduler(), SMALL_TASKS_IN_FLIGHT if small else TASKS_IN_FLIGHT
    client = getattr(get, "__self__", None)
    run = partial(_on_cluster, client) if client else partial(_in_waves, get, each)
    yield from run(partial(function, shared), items, tick)


def sum_tasks(function: Callable[[S, T], R], shared: S, items: Sequence[T], *, label: str) -> R:
    """The sum of `function(shared, item)` over some items.

    On a cluster, neighbours are added in a tree, first by the workers. In one process they go to
    a running total, which takes the least memory.
    """
    tick, get, work = _ticker(label, len(items)), _scheduler(), partial(function, shared)
    client = getattr(get, "__self__", None)
    if client:
        return cast(R, _sum_on_cluster(client, work, items, tick))
    wave, running = SUMS_IN_FLIGHT * _threads(), None
    for start in range(0, len(items), wave):
        graph: dict[str, Any] = {}
        total: Any = _Sealed(running)
        for number, item in enumerate(items[start : start + wave]):
            task = f"task-{wave - number:09}"
            graph[task] = (_call, _Sealed(item), _Sealed(work))
            graph[f"sum-{task}"], total = (_add_to, total, task, tick), f"sum-{task}"
        running = get(graph, total).value
        hand_back()
    return cast(R, running)


def _add_to(total: _Sealed, result: Any, tick: Any) -> _Sealed:
    tick()
    return _Sealed(result if total.value is None else total.value + result)


def _sum_on_cluster(client: Any, work: Any, items: Sequence[Any], tick: Any) -> Any:
    name, watch = f"gridmos-{uuid.uuid4().hex}", watch_of(client)
    common, call = _share(client, work, name), _same_version(_call_packed)
    branches: dict[range, Any] = {}

    def submit(leaf: range) -> Any:
        item = cloudpickle.dumps(items[leaf.start])
        # In the order in which they are fetched, so that a worker's end loses little.
        place = {"key": (name, leaf.start), "priority": -leaf.start}
        future = _quietly(client.submit, call, item, common, **place)
        future.add_done_callback(tick)
        return future

    def submit_branch(numbers: range) -> None:
        join = partial(client.submit, add, pure=False, priority=1)
        branches[numbers] = _tree(numbers, 1, submit, join)

    def fetch_branch(numbers: range) -> Any:
        (total,) = watch.gather(client, [branches[numbers]])
        branches.pop(numbers).release()
        return total

    try:
        _tree(range(len(items)), SUMMED_BY_WORKERS, submit_branch, lambda *_: None)
        return _tree(range(len(items)), SUMMED_BY_WORKERS, fetch_branch, add)
    finally:
        _withdraw(client, list(branches.values()), common)


def _tree(
    numbers: range, most: int, leaf: Callable[[range], Any], join: Callable[[Any, Any], Any]
) -> Any:
    """Halve `numbers` down to leaves of at `most` so many, and join what those give."""
    if len(numbers) <= most:
        return leaf(numbers)
    half = len(numbers) // 2
    return join(_tree(numbers[:half], most, leaf, join), _tree(numbers[half:], most, leaf, join))


def tasks_at_once() -> int:
    """How many tasks run together in this process: none, on a cluster."""
    get = _scheduler()
    if getattr(get, "__self__", None):
        return 0
    return _threads() if get is threaded else 1


def _threads() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _ticker(label: str, total: int) -> Callable[..., None]:
    report, done = progress.get(), count(1)
    report(label, 0, total)
    return lambda *_: report(label, next(done), total)


def _scheduler() -> Any:
    chosen = dask.config.get("scheduler", None)
    plain = chosen in (None, "threads") and "distributed" not in sys.modules
    return threaded if plain else get_scheduler() or threaded  # that call imports distributed


def _share(client: Any, work: Any, name: str) -> Any:
    """Submitted, not scattered: the scheduler can make it again if its worker dies."""
    packed = cloudpickle.dumps(work)
    return _quietly(client.submit, _same_version(_unpack), packed, key=f"shared-{name}")


def _same_version(function: Callable[..., R]) -> Callable[..., R]:
    """A function of this module, for workers, which refuse it if their gridmos is another.

    What is returned travels as code, not by name, so that it runs whatever they have installed.
    """
    ours, module, name = __version__, __name__, function.__name__

    def checked(*arguments: Any) -> R:
        import importlib
        import socket

        gridmos = importlib.import_module("gridmos")
        if gridmos.__version__ != ours:
            raise gridmos.GridmosError(
                f"A worker on {socket.gethostname()} has gridmos {gridmos.__version__}, and this "
                f"command has {ours}. Install one version everywhere, and restart the workers."
            )
        result: R = getattr(importlib.import_module(module), name)(*arguments)
        return result

    return checked


def _withdraw(client: Any, futures: list[Any], common: Any) -> None:
    if client.status == "running":
        client.cancel(futures)
        common.release()  # to cancel it, with its dependents released, breaks the scheduler


def _quietly(submit: Any, *arguments: Any, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # each part is sent once
        return submit(*arguments, **options)


def _call(item: _Sealed, work: _Sealed) -> Any:
    with naming_flags():
        return retried(partial(work.value, item.value))


def _in_waves(get: Any, each: int, work: Any, items: Sequence[Any], tick: Any) -> Iterator[Any]:
    wave = each * _threads()
    for start in range(0, len(items), wave):
        graph = {
            f"task-{wave - number:09}": (_call, _Sealed(item), _Sealed(work))
            for number, item in enumerate(items[start : start + wave])
        }
        with Callback(posttask=tick):
            results = deque(get(graph, list(graph)))
        while results:
            yield results.popleft()


def _on_cluster(client: Any, work: Any, items: Sequence[Any], tick: Any) -> Iterator[Any]:
    name = f"gridmos-{uuid.uuid4().hex}"
    common, call = _share(client, work, name), _same_version(_call_packed)
    watch = watch_of(client)
    flying: deque[Any] = deque()
    sent = portion = 0
    try:
        while flying or sent < len(items):
            if len(flying) <= portion and sent < len(items):
                portion = TASKS_IN_FLIGHT // 2 * max(watch.threads(client), 4)
                # As bytes, which the scheduler passes on without looking into them
                batch = [cloudpickle.dumps(item) for item in items[sent : sent + portion]]
                keys = [(name, sent + k) for k in range(len(batch))]
                flying.extend(_quietly(client.map, call, batch, [common] * len(batch), key=keys))
                sent += len(batch)
            ready = [flying[0], *takewhile(lambda one: one.done(), islice(flying, 1, None))]
            for result in watch.gather(client, ready):
                flying.popleft()
                yield result
                tick()
    finally:
        _withdraw(client, list(flying), common)


def _unpack(packed: bytes) -> _Sealed:
    return _Sealed(pickle.loads(packed))


def _call_packed(item: bytes, work: _Sealed) -> Any:
    return _call(_unpack(item), work)
