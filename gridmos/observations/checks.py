"""Quality control: impossible values, duplicates and stuck sensors.

Reports are checked a few whole stations at a time, so that the checks need little memory.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.observations.reports import PLAIN, VALUES, WINDS, Fault, RawReports

MAX_SPEED = 75.0  # m s-1
MAX_GUST = 115.0  # m s-1, just beyond the record
GUST_SHORTFALL = 1.0  # m s-1 by which rounding may leave a gust below the mean wind
GUST_EXCESS = (35.0, 3.0)  # no gust passes this many m s-1 plus this many times the mean wind
PRESSURE_RANGE = (860.0, 1090.0)  # hPa, just beyond the records at sea level
DUPLICATE_SPREAD = 2.5  # m s-1: reports of one time that differ by more contradict each other
# The fewest reports and hours for which an unchanging value is a fault and not weather.
STUCK_WIND = (12, 24)
STUCK_SPEED = (36, 48)
STUCK_CALM = (48, 72)
STUCK_DIRECTION = (120, 120)
STUCK_SHARE = 0.25  # of a station's winds: with so many stuck, its sensor is named as faulty
BLOCK_ROWS = 2**17

Block = dict[str, Array]


@dataclass
class Findings:
    """Rows left out and values removed from rows that stay, by reason; and whom to warn of."""

    dropped: Counter[str] = field(default_factory=Counter)
    blanked: Counter[str] = field(default_factory=Counter)
    high_ground: list[int] = field(default_factory=list)
    stuck: list[tuple[int, int, Any]] = field(default_factory=list)  # site, reports, first time
    faulty: dict[int, str] = field(default_factory=dict)  # by site: a dead sensor, or a stuck one


def checked(raw: RawReports, names: Sequence[str], dtype: Any) -> tuple[Block, Findings]:
    """`site`, `time` and the values `names` of the usable reports, sorted by site and time.

    The result takes over the memory of `raw`, which is left empty.
    """
    columns, size, findings = raw.columns, len(raw), Findings()
    order, ends = _by_site(columns["site"], len(raw.ids))
    for name in columns:
        columns[name] = columns[name][order]
    del order
    result = {
        name: columns[name] if name in columns else np.empty(size, dtype)
        for name in ("site", "time", *names)
    }
    nameless, count = np.asarray(raw.ids == ""), 0
    for rows in _whole_stations(ends):
        block = {name: column[rows] for name, column in columns.items()}
        block = _check(block, nameless, findings)
        kept = slice(count, count := count + len(block["time"]))
        for name, column in result.items():
            column[kept] = block.get(name, np.nan)
    columns.clear()
    _warn(findings, raw.ids)
    return {name: column[:count] for name, column in result.items()}, findings


def _by_site(site: Array, sites: int) -> tuple[Array, Array]:
    """The rows in order of site, and where each site's end: a counting sort, to spare memory."""
    starts = range(0, len(site), BLOCK_ROWS)
    totals = np.zeros(sites, int)
    for start in starts:
        totals += np.bincount(site[start : start + BLOCK_ROWS], minlength=sites)
    order, ends = np.empty(len(site), np.min_scalar_type(len(site))), np.cumsum(totals) - totals
    for start in starts:
        counts = np.bincount(part := site[start : start + BLOCK_ROWS], minlength=sites)
        ends += counts
        places = np.repeat(ends - np.cumsum(counts), counts) + np.arange(len(part))
        order[places] = start + np.argsort(part, kind="stable")
    return order, ends


def _whole_stations(ends: Array) -> Iterator[slice]:
    last = np.flatnonzero(np.diff(ends // BLOCK_ROWS, prepend=0))
    cuts = np.unique([0, *ends[last], *ends[-1:]])
    return (slice(start, stop) for start, stop in pairwise(cuts.tolist()))


def _check(block: Block, nameless: Array, findings: Findings) -> Block:
    site, time = block["site"], block["time"]
    in_order = ((time[1:] >= time[:-1]) | (site[1:] != site[:-1])).all()
    order = slice(None) if in_order else np.lexsort((time, site))
    block = {name: column[order] for name, column in block.items()}
    block = {n: column.astype(float) if n in VALUES else column for n, column in block.items()}
    block = {name: np.full(len(site), np.nan) for name in WINDS} | block
    faults = block["fault"]
    _reject(block, (faults != Fault.NO_WIND) & (faults != Fault.MISSING_VALUE_CODE), Fault.NO_WIND)
    _reject(block, faults == Fault.MISSING_VALUE_CODE, Fault.NO_WIND, WINDS)
    _reject(block, nameless[block["site"]], Fault.NO_STATION, VALUES)
    _reject(block, np.isnat(block["time"]), Fault.NO_TIME, VALUES)
    speed, direction = block["speed"], block["direction"]
    _reject(block, (speed < 0) | (speed > MAX_SPEED), Fault.IMPOSSIBLE_SPEED)
    _reject(block, (speed > 0) & ((direction < 0) | (direction > 360)), Fault.IMPOSSIBLE_DIRECTION)
    _add_components(block)
    if "gust" in block:
        _check_gusts(block, findings)
    if "pressure" in block:
        _check_pressures(block, findings)
    for name in block.keys() & PLAIN:
        bad = (block[name] < PLAIN[name].lowest) | (abs(block[name]) > PLAIN[name].largest)
        findings.blanked[f"impossible {name}"] += int(bad.sum())
        block[name][bad] = np.nan
    _reject_duplicates(block)
    _reject_stuck(block, findings)
    measured = block.keys() & {"speed", "pressure", "gust", *PLAIN}
    keep = ~np.all([np.isnan(block[name]) for name in measured], 0)
    findings.dropped.update(_counts(faults[~keep]))
    findings.blanked.update(_counts(faults[keep & (faults != Fault.NO_WIND)]))
    return block if keep.all() else {name: column[keep] for name, column in block.items()}


def _reject(
    block: Block, bad: Array, fault: Fault, names: Sequence[str] = (*WINDS, "gust")
) -> None:
    """Take the wind out of the rows where `bad` is true. A row keeps its first fault."""
    if bad.any():
        for name in block.keys() & names:
            block[name][bad] = np.nan
        block["fault"][bad & (block["fault"] == Fault.NO_WIND)] = fault


def _counts(faults: Array) -> dict[str, int]:
    return {Fault(code).reason: int(n) for code, n in enumerate(np.bincount(faults)) if n}


def _add_components(block: Block) -> None:
    """Calm has u = v = 0 and no direction; a variable wind has a speed only."""
    block["direction"] = np.where(block["speed"] > 0, block["direction"], np.nan)
    block["direction"][block["direction"] == 360] = 0
    u, v = wind.components(block["speed"], block["direction"])
    # Components that the file gave are kept to the last digit, if they are the same wind.
    same = abs(block["u"] - u) + abs(block["v"] - v) < 1e-9
    block["u"], block["v"] = np.where(same, block["u"], u), np.where(same, block["v"], v)


def _check_gusts(block: Block, findings: Findings) -> None:
    gust, speed = block["gust"], block["speed"]
    gust[(gust == 0) & (speed > 0)] = np.nan  # many networks write 0 for no gust
    most = np.minimum(GUST_EXCESS[0] + GUST_EXCESS[1] * speed, MAX_GUST)
    bad = (gust < 0) | (gust > np.where(np.isnan(speed), MAX_SPEED, most))
    bad |= gust < speed - GUST_SHORTFALL
    _reject(block, bad & np.isnan(speed), Fault.IMPOSSIBLE_GUST)
    findings.blanked[Fault.IMPOSSIBLE_GUST.reason] += int((bad & (speed >= 0)).sum())
    gust[bad] = np.nan


def _check_pressures(block: Block, findings: Findings) -> None:
    pressure = block["pressure"]
    bad = (pressure < PRESSURE_RANGE[0]) | (pressure > PRESSURE_RANGE[1])
    by_site = pd.Series(np.where(bad, np.nan, pressure)).groupby(block["site"])
    # No place has so low a median at sea level; a storm's few reports may.
    high_ground = (by_site.median() < 970) & (by_site.count() >= 50)
    findings.high_ground += (sites := list(high_ground.index[high_ground]))
    bad |= np.isin(block["site"], sites) & ~np.isnan(pressure)
    findings.blanked["impossible pressure"] += int(bad.sum())
    pressure[bad] = np.nan


def _changes(*columns: Array) -> Array:
    """True for the first row, and wherever any column differs from the row before."""
    changed = np.zeros(len(columns[0]), bool)
    changed[:1] = True
    for column in columns:
        changed[1:] |= column[1:] != column[:-1]
    return changed


def _reject_duplicates(block: Block) -> None:
    """Keep the last and fullest wind of each station and time, unless the winds contradict."""
    if (starts := _changes(block["site"], block["time"])).all():
        return
    group = np.cumsum(starts)
    repeated = np.bincount(group)[group] > 1
    rows = pd.DataFrame({name: block[name][repeated] for name in block.keys() & VALUES})
    groups = rows.groupby(group[repeated])
    spread, last = groups.transform("max") - groups.transform("min"), groups.transform("last")
    conflict, spare = np.zeros((2, len(group)), bool)
    apart = np.fmax(np.hypot(spread["u"], spread["v"]), spread["speed"])
    conflict[repeated] = apart > DUPLICATE_SPREAD
    fullness = rows[["speed", "u"]].count(axis=1).to_numpy()
    by_fullness = np.flatnonzero(repeated)[np.argsort(fullness, kind="stable")]
    spare[by_fullness] = pd.Index(group[by_fullness]).duplicated(keep="last")
    for name, most in ({"pressure": 1, "gust": DUPLICATE_SPREAD} | dict.fromkeys(PLAIN, 0)).items():
        if name in block:
            block[name][repeated] = last[name].where(spread[name] <= most)
    _reject(block, conflict, Fault.CONFLICTING_DUPLICATE)
    _reject(block, spare, Fault.DUPLICATE, VALUES)
    if "gust" in block:
        lost = repeated & np.isnan(block["gust"]) & np.isnan(block["speed"])
        lost[repeated] &= (spread["gust"] > DUPLICATE_SPREAD).to_numpy()
        _reject(block, lost, Fault.CONFLICTING_DUPLICATE)


def _reject_stuck(block: Block, findings: Findings) -> None:
    """Remove runs of unchanging values, and then any run that their removal has joined up."""
    site, speed = block["site"], block["speed"].copy()
    while (stuck := _stuck(block)).any():
        _reject(block, stuck, Fault.STUCK_SENSOR)
    stuck = block["fault"] == Fault.STUCK_SENSOR
    sites, first, counts = np.unique(site[stuck], return_index=True, return_counts=True)
    findings.stuck += zip(sites, counts, block["time"][stuck][first], strict=True)
    for number, count in zip(sites.tolist(), counts, strict=True):
        theirs = site == number
        if count >= STUCK_SHARE * np.isfinite(speed[theirs]).sum():
            findings.faulty[number] = wind.STUCK if speed[theirs & stuck].any() else wind.DEAD


def _stuck(block: Block) -> Array:
    site, time, speed, direction = (block[n] for n in ("site", "time", "speed", "direction"))
    tests = [
        (direction >= 0, (speed, direction), STUCK_WIND),
        (speed >= 0, (np.where(speed > 0, speed, np.nan),), STUCK_SPEED),
        (speed >= 0, (np.where(speed == 0, speed, np.nan),), STUCK_CALM),
        (direction >= 0, (direction,), STUCK_DIRECTION),
    ]
    if "gust" in block:
        tests.append(((block["gust"] > 0) & np.isnan(speed), (block["gust"],), STUCK_SPEED))
    stuck = np.zeros(len(site), bool)
    for rows, values, (reports, hours) in tests:
        first = np.flatnonzero(_changes(site[rows], *(column[rows] for column in values)))
        length = np.diff(first, append=rows.sum())
        if (long := length >= reports).any():
            span = time[rows][first + length - 1] - time[rows][first]
            stuck[rows] |= np.repeat(long & (span >= np.timedelta64(hours, "h")), length)
    return stuck


def _warn(findings: Findings, ids: pd.Index) -> None:
    if findings.high_ground:
        warn(
            f"The pressure at {listing(ids[findings.high_ground])} is too low to be at sea level, "
            "and was left out. Give pressure reduced to sea level."
        )
    if findings.stuck:
        sites, counts, times = zip(*findings.stuck, strict=True)
        warn(
            f"{sum(counts):,} winds at {listing(ids[list(sites)])} did not change for a day or "
            f"more (the first at {pd.Timestamp(times[0])}), and were left out as a stuck sensor's."
        )
