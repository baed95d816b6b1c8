"""Two commands side by side: whole processes, in interleaved runs after a warm-up."""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

# Reports the peak memory of its child, which a large parent would otherwise inflate.
MEASURE = """import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))"""


class Side(NamedTuple):
    """`python -m COMMAND`. The folder of `out` is emptied before each run."""

    command: list
    out: Path | None = None


class Pair(NamedTuple):
    title: str
    first: Side
    second: Side
    agree: Callable[[Path, Path], str] | None = None
    by_cpu: bool = False  # compare CPU time, user and system, and not the clock's


def arguments(description, default_folder):
    """The cases, the repeats and the folder that the command line asks for. The cache is there."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path(default_folder))
    given = parser.parse_args()
    folder = given.folder.resolve()
    os.environ["GRIDMOS_CACHE"] = str(folder / "cache")
    return given.cases, given.repeats, folder


def run(side, by_cpu=False):
    """Seconds and megabytes."""
    if side.out:
        shutil.rmtree(side.out.parent, ignore_errors=True)
        side.out.parent.mkdir(parents=True)
    os.sync()
    words = [sys.executable, "-c", MEASURE, sys.executable, "-m", *map(str, side.command)]
    clock, cpu, megabytes = map(float, subprocess.check_output(words).split())
    seconds = cpu if by_cpu else clock
    if side.out and side.out.suffix == ".npz":  # a peer that ran a part gives the time of the whole
        seconds = float(np.load(side.out).get("whole", seconds))
    return seconds, megabytes


def compare(pair, repeats):
    """Each side's medians; then the ratio of those, and the least and greatest of single runs."""
    run(pair.first)
    if not (pair.second.out and pair.second.out.suffix == ".npz"):  # it may have a cache to fill
        run(pair.second)
    runs = np.array(
        [[run(side, pair.by_cpu) for side in (pair.first, pair.second)] for _ in range(repeats)]
    )
    (a, a_memory), (b, b_memory) = np.median(runs, axis=0)
    ratios = runs[:, 1, 0] / runs[:, 0, 0]
    agreement = pair.agree(pair.first.out, pair.second.out) if pair.agree else ""
    return (
        f"{pair.title:<46}{a:7.2f} s {a_memory:5.0f} MB |{b:8.2f} s {b_memory:5.0f} MB |"
        f"{b / a:7.2f}x ({ratios.min():.2f} to {ratios.max():.2f}), "
        f"memory {b_memory / a_memory:.2f}x  {agreement}"
    )


def own_figure(side, name, repeats):
    """The median of a figure that a command measures and saves itself."""

    def once():
        run(side)
        return float(np.load(side.out)[name])

    return median(once() for _ in range(repeats))
