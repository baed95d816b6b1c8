"""The cases that are not a whole command: `python -m benchmarks.ours NAME FOLDER OUT`."""

import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.equation import pooled_sample, station_samples
from gridmos.runtime.process import tune


def chosen_terms(table, terms):
    """`table` is (case, column): 100 candidates, then three predictands."""
    from gridmos.numerics.least_squares import CrossProducts
    from gridmos.numerics.screening import Rules, screen

    sums = np.zeros((104, 104))
    for start in range(0, len(table), 2**12):
        rows = np.insert(table[start : start + 2**12].astype(float), 0, 1, axis=1)
        sums += rows.T @ rows
    products = CrossProducts(
        terms=("constant", *map(str, range(100))),
        outputs=("u", "v", "speed"),
        xx=sums[:101, :101],
        xy=sums[:101, 101:],
        yy=sums.diagonal()[101:],
    )
    rules = Rules(max_terms=terms, min_gain=0, f_enter=0, f_remove=0)
    return [int(term) for term in screen(products, rules).terms]


def screen(folder, out):
    np.savez(out, chosen=chosen_terms(pooled_sample(folder), 20))


def single_stations(folder, out):
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # as in training
        np.savez(out, chosen=[chosen_terms(table, 12) for table in station_samples(folder)])


def analysis(folder, out):
    import pandas as pd

    from benchmarks.peers import TIMED_ROWS, station_values
    from gridmos.geometry.lattice import lon_lat
    from gridmos.ingest.targets import target_grid
    from gridmos.numerics.interpolation import Scales, points, spread, station_weights

    stations, grid = pd.read_csv(folder / "us.csv"), target_grid("nbm", None)
    lon, lat = (values.ravel() for values in lon_lat(grid, np.float32))
    known = points(stations.lon.to_numpy(), stations.lat.to_numpy(), *np.zeros((2, len(stations))))
    cells = points(lon, lat, 0 * lon, 0 * lon)
    weights = station_weights(known, station_values(stations), np.full(3, 0.5), Scales())
    fields = spread(known, weights, Scales(), cells)
    np.savez(out, fields=fields.reshape(3, *grid.shape)[:, ::TIMED_ROWS])


def nothing(shared, item):
    return None


def task_cost(folder, out):
    """The CPU time of a client and its scheduler for each task, with two worker processes."""
    import gridmos
    from benchmarks.equation import TERMS
    from benchmarks.ours import nothing
    from gridmos.engine.sources import open_grids
    from gridmos.ingest.selection import Selection
    from gridmos.runtime.parallel import run_tasks

    source = open_grids(folder / "hrrr480.zarr", Selection())
    tasks = source.require(TERMS).batches(source.archive, source.archive.cases, places=2**21) * 10
    with gridmos.cluster("local", workers=2):
        list(run_tasks(nothing, None, tasks[:50], label=""))
        start = time.process_time()
        list(run_tasks(nothing, None, tasks, label=""))
        np.savez(out, each=(time.process_time() - start) / len(tasks))


if __name__ == "__main__":
    tune()  # as every command does
    name, folder, out = sys.argv[1:]
    globals()[name](Path(folder), Path(out))
