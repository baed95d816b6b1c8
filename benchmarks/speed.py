"""Speed beside peers: `python -m benchmarks.speed [--repeats N] [--folder DIR] [CASE...]`.

Each line has the medians of two commands, then the second's over the first's. The inputs take about
14 GB in the folder, and are kept for the next time; the outputs need 8 GB more.
"""

import subprocess
import sys

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import peers
from benchmarks.equation import EXTRACTED, pooled_sample
from benchmarks.timing import Pair, Side, arguments, compare, own_figure, run


def within(difference, tolerance, what):
    if not difference <= tolerance:
        raise SystemExit(f"The two sides disagree: {what} {difference:.3g} is over {tolerance}.")
    return f"{what} {difference:.2g}"


def cubes_agree(ours, theirs):
    """Away from the edges, which the peer's smoothers treat otherwise."""
    a, b = xr.open_zarr(ours).isel(init_time=0), xr.open_zarr(theirs)
    within(a.u.encoding["compressors"] != b.u.encoding["compressors"], 0, "codecs that differ")
    names = [*peers.OUTPUTS, "direction"]
    a, b = (cube[names].to_array()[:, ::11, 40:-40, 40:-40].values for cube in (a, b))
    turned = np.abs((a[3] - b[3] + 180) % 360 - 180)[np.hypot(a[0], a[1]) > 1]
    within(turned.max(), 6, "largest turn (degrees)")
    return within(np.abs(a[:3] - b[:3]).max(), 0.1, "largest difference (m/s)")


def same_cubes(ours, theirs):
    """Within one step of a cube's rounding."""
    a, b = (
        xr.open_zarr(path)[list(peers.OUTPUTS)].to_array()[:, 0, ::11] for path in (ours, theirs)
    )
    return within(np.abs(a.values - b.values).max(), 1 / 64, "largest difference (m/s)")


def tables_agree(ours, theirs):
    """The largest differences are in vorticity, which the two sides discretise differently."""
    a, b = (pd.read_parquet(path)[EXTRACTED].to_numpy() for path in (ours, theirs))
    return within(np.abs(a - b).max(), 0.15, "largest difference")


def terms_agree(ours, theirs):
    from benchmarks.ours import chosen_terms

    a, b = np.load(ours)["chosen"], np.load(theirs).get("chosen")
    if b is None:  # the peer only timed a part, so compare on a sample that it can finish
        table = pooled_sample(ours.parents[1])[:5000]
        a, b = np.array(chosen_terms(table, 20)), np.array(peers.stepwise(table, 20))
    return within(np.count_nonzero(a[: len(b)] != b), 0, "terms that differ")


def analyses_agree(ours, theirs):
    """The correlation functions differ, so this compares where both are well informed."""
    a, b = (np.load(path)["fields"][:, 14:28, 900:1700] for path in (ours, theirs))
    return within(np.sqrt(np.mean((a - b) ** 2)), 0.06, "RMS difference")


def gridmos(folder, name, *words):
    out = folder / "ours" / name
    return Side(["gridmos", *words, "--quiet", "--out", out], out)


def script(folder, module, name, suffix, *more):
    out = folder / module / f"out{suffix}"
    return Side([f"benchmarks.{module}", name, folder, out, *more], out)


def forecast(folder, source, *more, equations="equation.toml"):
    given = (folder / source, "--equations", folder / equations, *more)
    return gridmos(folder, "out.zarr", "forecast", *given)


def hrrr(folder, source="hrrr.zarr", *more):
    return forecast(folder, source, "--bias", folder / "bias.nc", *more)


def beside_peers(folder):
    def peer(name, suffix=".zarr"):
        return script(folder, "peers", name, suffix)

    def both(name):
        return script(folder, "ours", name, ".npz"), peer(name, ".npz")

    cube, grib = hrrr(folder), hrrr(folder, "grib")
    gfs = forecast(folder, "gfs.zarr", "--grid", "nbm")
    names = [word for name in EXTRACTED for word in ("--predictor", name)]
    given = (folder / "gfs200.zarr", "--stations", folder / "us.csv", *names)
    tables = gridmos(folder, "out.parquet", "extract", *given), peer("extract", ".parquet")
    fits = both("single_stations")
    return {
        "hrrr": Pair("HRRR, 48 leads | xarray + MetPy", cube, peer("hrrr"), cubes_agree),
        "floor": Pair("The same | floor, xarray + Dask", cube, peer("floor")),
        "bare": Pair("The same | floor, codec alone", cube, peer("bare_floor", "")),
        "grib": Pair("GRIB2, 12 leads | cfgrib + MetPy", grib, peer("grib"), cubes_agree),
        "gfs": Pair("GFS to nbm, 48 leads | MetPy + interp", gfs, peer("gfs"), cubes_agree),
        "extract": Pair("Extract, 200 times | MetPy + interp", *tables, tables_agree),
        "screen": Pair("Screen 500,000 cases | refitting (part)", *both("screen"), terms_agree),
        "stations": Pair("2,000 station fits | refitting (part)", *fits, terms_agree),
        "analysis": Pair("Analyse to nbm | gridpp (part)", *both("analysis"), analyses_agree),
    }


def scaling(folder):
    def train(times):
        given = (folder / f"archive{times}.nc", "--stations", folder / "france.csv")
        given += ("--observations", folder / f"reports{times}.parquet")
        return gridmos(folder, "model.nc", "train", *given)

    def continent(days):
        conus = folder / "conus"
        given = (conus / f"model{days}.zarr", "--stations", conus / "stations.csv")
        given += ("--observations", conus / f"obs{days}.parquet")
        return gridmos(folder, "model.nc", "train", *given)

    def two_and_one(*given):
        return [hrrr(folder, *given, "--workers", count) for count in (2, 1)]

    cube = hrrr(folder)
    processes = two_and_one("hrrr480.zarr", "--scheduler", "local")
    threads = [script(folder, "peers", "bare_floor", "", 480, count) for count in (2, 1)]
    return {
        "start": Pair("HRRR, 1 lead | 48 leads", hrrr(folder, "hrrr.zarr", "--leads", 0), cube),
        "leads": Pair("HRRR, 48 leads | 480 leads", cube, hrrr(folder, "hrrr480.zarr")),
        "archive": Pair("Train on 3 years | 30 years", train(1), train(10)),
        "days": Pair("Train 2,000 stations, 36 days | 360 days", continent(36), continent(360)),
        "workers": Pair("HRRR, 480 leads, two threads | one", *two_and_one("hrrr480.zarr")),
        "short": Pair("HRRR, 48 leads, two threads | one", *two_and_one("hrrr.zarr")),
        "processes": Pair("HRRR, 480 leads, two processes | one", *processes),
        "cores": Pair("The codec alone, 480 leads, two threads | one", *threads),
        "help": Pair("gridmos --help | python alone", Side(["gridmos", "--help"]), Side(["site"])),
    }


def without_fast_paths(folder):
    def pair(title, path, ours):
        out = folder / "without" / ours.out.name
        plain = Side(["benchmarks.without", path, *ours.command[1:-1], out], out)
        return Pair(title, ours, plain, same_cubes, by_cpu=True)

    return {
        "program": pair("CPU, HRRR, 48 leads | without Program", "program", hrrr(folder)),
        "decoder": pair(
            "CPU, GRIB2, 12 leads | decoded by ecCodes", "decoder", hrrr(folder, "grib")
        ),
    }


def main():
    names, repeats, folder = arguments(__doc__, "out/benchmarks")
    pairs = beside_peers(folder) | scaling(folder) | without_fast_paths(folder)
    known = [*pairs, "tasks"]
    if unknown := set(names) - set(known):
        raise SystemExit(f"There is no case {min(unknown)}. Choose from {', '.join(known)}.")
    subprocess.check_call([sys.executable, "-m", "benchmarks.inputs", folder])
    if not (folder / "one-lead.npy").exists():  # what the floors write
        run(hrrr(folder))
        maps = xr.open_zarr(hrrr(folder).out)[[*peers.OUTPUTS, "direction"]].to_array()
        np.save(folder / "one-lead.npy", maps[:, 0, 0])
    for name in names or known:
        if name == "tasks":
            each = own_figure(script(folder, "ours", "task_cost", ".npz"), "each", repeats)
            print(f"Client and scheduler: {1e3 * each:.2f} ms of CPU a task")
        else:
            print(compare(pairs[name], repeats), flush=True)


if __name__ == "__main__":
    main()
