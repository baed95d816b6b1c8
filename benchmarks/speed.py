"""Speed beside peers: `python -m benchmarks.speed [--repeats N] [--folder DIR] [CASE...]`.

Whole processes are timed, in interleaved runs after a warm-up, and the medians are printed.
The inputs take about 12 GB in the folder, and are kept for the next time.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import peers
from benchmarks.equation import EXTRACTED, regression_sample

# Reports the peak memory of its child, which a large parent would otherwise inflate.
MEASURE = """import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))"""


class Side(NamedTuple):
    command: list
    out: Path | None


class Timing(NamedTuple):
    seconds: float
    megabytes: float


def run(side):
    if side.out:
        shutil.rmtree(side.out.parent, ignore_errors=True)
        side.out.parent.mkdir(parents=True)
    os.sync()
    words = [sys.executable, "-c", MEASURE, sys.executable, "-m", *map(str, side.command)]
    seconds, megabytes = map(float, subprocess.check_output(words).split())
    if side.out and side.out.suffix == ".npz":  # a peer that ran a part gives the time of the whole
        seconds = float(np.load(side.out).get("whole", seconds))
    return Timing(seconds, megabytes)


def compare(title, ours, theirs, repeats, agree=None):
    run(ours)
    runs = [(run(ours), run(theirs)) for _ in range(repeats)]
    a, b = (
        Timing(*map(statistics.median, zip(*side, strict=True))) for side in zip(*runs, strict=True)
    )
    print(
        f"{title:<46}{a.seconds:7.2f} s {a.megabytes:5.0f} MB |"
        f"{b.seconds:8.2f} s {b.megabytes:5.0f} MB |"
        f"{b.seconds / a.seconds:7.2f}x  {agree(ours.out, theirs.out) if agree else ''}",
        flush=True,
    )


def within(difference, tolerance, what):
    if not difference <= tolerance:
        raise SystemExit(f"The two sides disagree: {what} {difference:.3g} is over {tolerance}.")
    return f"{what} {difference:.2g}"


def cubes_agree(ours, theirs):
    """Away from the edges, which the peer's smoothers treat otherwise."""
    a, b, inner = (
        xr.open_zarr(ours),
        xr.open_zarr(theirs),
        (slice(None, None, 11), slice(40, -40), slice(40, -40)),
    )
    apart = [
        np.abs(a[name][0][inner].values - b[name][inner].values).max() for name in peers.OUTPUTS
    ]
    return within(np.max(apart), 0.1, "largest difference (m/s)")


def tables_agree(ours, theirs):
    """The largest differences are in vorticity, which the two sides discretise differently."""
    a, b = (pd.read_parquet(path)[EXTRACTED].to_numpy() for path in (ours, theirs))
    return within(np.abs(a - b).max(), 0.15, "largest difference")


def selections_agree(ours, theirs):
    from benchmarks.ours import chosen_terms

    a, b = np.load(ours)["chosen"], np.load(theirs).get("chosen")
    if b is None:  # the peer only timed a part, so compare on a sample that it can finish
        x, y = regression_sample(5000)
        a, b = np.array(chosen_terms(x, y, 20)), np.array(peers.stepwise(x, y, 20))
    return within(np.count_nonzero(a[: len(b)] != b), 0, "terms that differ")


def analyses_agree(ours, theirs):
    """The correlation functions differ, so this compares where both are well informed."""
    a, b = (np.load(path)["fields"][:, 14:28, 900:1700] for path in (ours, theirs))
    return within(np.sqrt(np.mean((a - b) ** 2)), 0.06, "RMS difference")


def cases(folder):
    def gridmos(name, *words):
        return Side(
            ["gridmos", *words, "--quiet", "--out", folder / "ours" / name], folder / "ours" / name
        )

    def script(module, name, suffix):
        out = folder / module / f"out{suffix}"
        return Side([f"benchmarks.{module}", name, folder, out], out)

    def forecast(source, *more):
        given = ("--equations", folder / "equation.toml", *more)
        return gridmos("out.zarr", "forecast", folder / source, *given)

    def hrrr(source="hrrr.zarr", *more):
        return forecast(source, "--bias", folder / "bias.nc", *more)

    def extract():
        names = [word for name in EXTRACTED for word in ("--predictor", name)]
        given = (folder / "gfs200.zarr", "--stations", folder / "us.csv", *names)
        return gridmos("out.parquet", "extract", *given), script("peers", "extract", ".parquet")

    def train(times):
        given = (
            "--stations",
            folder / "france.csv",
            "--observations",
            folder / f"reports{times}.parquet",
        )
        return gridmos("model.nc", "train", folder / f"archive{times}.nc", *given)

    def both(name):
        return script("ours", name, ".npz"), script("peers", name, ".npz")

    return (
        {
            "hrrr": (
                "HRRR, 48 leads | xarray + MetPy",
                hrrr(),
                script("peers", "hrrr", ".zarr"),
                cubes_agree,
            ),
            "floor": ("The same | floor, xarray + Dask", hrrr(), script("peers", "floor", ".zarr")),
            "bare": ("The same | floor, codec alone", hrrr(), script("peers", "bare_floor", "")),
            "grib": (
                "GRIB2, 12 leads | cfgrib + MetPy",
                hrrr("grib"),
                script("peers", "grib", ".zarr"),
                cubes_agree,
            ),
            "gfs": (
                "GFS to nbm, 48 leads | MetPy + interp",
                forecast("gfs.zarr", "--grid", "nbm"),
                script("peers", "gfs", ".zarr"),
                cubes_agree,
            ),
            "extract": ("Extract, 200 times | MetPy + interp", *extract(), tables_agree),
            "screen": (
                "Screen 500,000 cases | refitting (part)",
                *both("screen"),
                selections_agree,
            ),
            "stations": (
                "2,000 station fits | refitting (part)",
                *both("single_stations"),
                selections_agree,
            ),
            "analysis": ("Analyse to nbm | gridpp (part)", *both("analysis"), analyses_agree),
            "leads": ("HRRR, 48 leads | 480 leads", hrrr(), hrrr("hrrr480.zarr")),
            "archive": ("Train on 3 years | 30 years", train(1), train(10)),
            "workers": (
                "HRRR, 480 leads, two workers | one",
                hrrr("hrrr480.zarr", "--workers", 2),
                hrrr("hrrr480.zarr", "--workers", 1),
            ),
            "help": (
                "gridmos --help | python alone",
                Side(["gridmos", "--help"], None),
                Side(["site"], None),
            ),
        },
        hrrr(),
        script("ours", "task_cost", ".npz"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("out/benchmarks"))
    given = parser.parse_args()
    folder = given.folder.resolve()
    subprocess.check_call([sys.executable, "-m", "benchmarks.inputs", folder])
    table, hrrr, task_cost = cases(folder)
    if not (folder / "one-lead.npy").exists():  # what the floors write
        run(hrrr)
        np.save(
            folder / "one-lead.npy",
            xr.open_zarr(hrrr.out)[[*peers.OUTPUTS, "direction"]].to_array()[:, 0, 0],
        )
    for name in given.cases or [*table, "tasks"]:
        if name == "tasks":
            run(task_cost)
            print(
                f"Client and scheduler: {1e3 * np.load(task_cost.out)['each']:.2f} ms of CPU a task"
            )
        else:
            title, ours, theirs, *agree = table[name]
            compare(title, ours, theirs, given.repeats, *agree)


if __name__ == "__main__":
    main()
