"""`verify` on three million rows: `python -m benchmarks.verify [--repeats N] [--folder DIR]`.

gridmos gives all its tables, for the forecast, the raw model, climatology and persistence. The
peer is the least that one would write in pandas: two errors of the forecast and of the raw model.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Pair, Side, compare

STATIONS, RUNS, LEADS = 2000, 94, np.arange(3, 49, 3)
DAYS_BEFORE = 30  # of reports, for the climatology


def write_inputs(folder):
    """Reports every three hours, a twentieth of them absent; and two noisy forecasts of them."""
    random, start = np.random.default_rng(0), np.datetime64("2024-01-01", "ns")
    ids = pd.Index([f"S{k:04}" for k in range(STATIONS)])
    places = {"lat": random.uniform(25, 49, STATIONS), "lon": random.uniform(-124, -68, STATIONS)}
    pd.DataFrame({"station": ids, **places}).to_csv(folder / "stations.csv", index=False)
    hours = np.arange(-24 * DAYS_BEFORE, 24 * RUNS + LEADS[-1], 3)
    truth = random.normal(1, 3, (2, len(hours), STATIONS)).astype("f4")
    times = np.repeat(start + hours.astype("m8[h]"), STATIONS)
    reports = pd.DataFrame({"station": ids.take(np.tile(range(STATIONS), len(hours)))})
    reports = reports.assign(time=times, u=truth[0].ravel(), v=truth[1].ravel())
    reports[random.random(len(reports)) > 0.05].to_parquet(folder / "obs.parquet", index=False)

    run, lead, station = (axis.ravel() for axis in np.indices((RUNS, len(LEADS), STATIONS)))
    valid = 24 * run + LEADS[lead]
    keys = pd.DataFrame({"station": ids.take(station), "lead_hours": LEADS[lead]})
    keys["init_time"] = start + (24 * run).astype("m8[h]")
    keys["valid_time"] = start + valid.astype("m8[h]")
    observed = truth[:, np.searchsorted(hours, valid), station]
    u, v = observed + random.normal(0, 2, observed.shape).astype("f4")
    raw = {"u@10m": u, "v@10m": v, "speed@10m": np.hypot(u, v)}
    keys.assign(**raw).to_parquet(folder / "raw.parquet", index=False)
    u, v = observed + random.normal(0, 1, observed.shape).astype("f4")
    speed = np.hypot(u, v)
    table = keys.assign(u=u, v=v, speed=speed, direction=np.degrees(np.arctan2(-u, -v)) % 360)
    table = table.assign(speed_p10=np.maximum(speed - 1.28, 0), speed_p90=speed + 1.28)
    table.to_parquet(folder / "forecast.parquet", index=False)


def peer(folder, out):
    table = pd.read_parquet(folder / "forecast.parquet")
    table = table.merge(pd.read_parquet(folder / "raw.parquet"))
    reports = pd.read_parquet(folder / "obs.parquet").rename(columns={"time": "valid_time"})
    both = table.merge(reports, on=["station", "valid_time"], suffixes=("", "_obs"))
    rows = []
    for method, tail in (("forecast", ""), ("raw model", "@10m")):
        squares = (both[f"u{tail}"] - both.u_obs) ** 2 + (both[f"v{tail}"] - both.v_obs) ** 2
        misses = (both[f"speed{tail}"] - np.hypot(both.u_obs, both.v_obs)).abs()
        rows.append((method, squares.astype(float).mean() ** 0.5, misses.astype(float).mean()))
    pd.DataFrame(rows, columns=["method", "vector_rmse", "speed_mae"]).to_csv(out, index=False)


def scores_agree(ours, theirs):
    expected = pd.read_csv(theirs, index_col="method")
    found = pd.read_csv(ours, low_memory=False).query("scope == 'overall'").set_index("method")
    difference = (found.loc[expected.index, expected.columns] - expected).abs().max(axis=None)
    if not difference < 1e-6:
        raise SystemExit(f"The two sides disagree by {difference:.3g} m/s.")
    return f"largest difference (m/s) {difference:.2g}"


def pair(folder):
    ours, theirs = folder / "ours" / "scores.csv", folder / "peer" / "scores.csv"
    words = ["gridmos", "verify", folder / "forecast.parquet", "--raw", folder / "raw.parquet"]
    words += ["--observations", folder / "obs.parquet", "--stations", folder / "stations.csv"]
    return Pair(
        "Verify 3 million rows | two errors in pandas",
        Side([*words, "--quiet", "--out", ours], ours),
        Side(["benchmarks.verify", "--folder", folder.parent, "--peer", theirs], theirs),
        scores_agree,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--peer", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    folder = given.folder.resolve() / "verify"
    if given.peer:
        return peer(folder, given.peer)
    if not (folder / "forecast.parquet").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_inputs(folder)
    return print(compare(pair(folder), given.repeats))


if __name__ == "__main__":
    sys.exit(main())
