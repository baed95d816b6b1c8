"""How each station's reports stand to the weather model's wind: in size, direction and time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.times import HOUR
from gridmos.model.predictands import Predictand

SPELL = 3 * HOUR  # reports within one count as one piece of evidence
FEWEST_SPELLS = 16
SHIFTS = (0, *(sign * hours for hours in range(1, 15) for sign in (1, -1)))  # every time zone
SEARCHED_REPORTS = 40  # of each station. The shift that does best on these is then tried on all.

# The speeds and vectors (u + iv) that were reported at some stations and times; or missing
ReportsAt = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Winds:
    """Reports, each once, beside the raw model. A vector is u + iv, and may be missing."""

    station: Array
    time: Array  # seconds
    speed: Array
    vector: Array
    raw_speed: Array
    raw_vector: Array

    @classmethod
    def of_cases(
        cls,
        predictand: Predictand,
        station: Array,
        time: Array,
        observed: Mapping[str, Array],
        raw: Mapping[str, Array],
    ) -> Winds:
        """Where several runs or members forecast one report, their mean stands for the model."""
        speed, vector = speed_and_vector(predictand, observed)
        raw_speed, raw_vector = speed_and_vector(predictand, raw)
        rows = np.flatnonzero(np.isfinite(speed) & np.isfinite(raw_speed))
        rows = rows[np.lexsort([time[rows], station[rows]])]
        firsts = np.flatnonzero(_starts(station[rows], time[rows]))
        counts, reports = np.diff(firsts, append=rows.size), rows[firsts]
        return cls(
            station=station[reports],
            time=time[reports],
            speed=speed[reports],
            vector=vector[reports],
            raw_speed=np.add.reduceat(raw_speed[rows], firsts) / counts,
            raw_vector=np.add.reduceat(raw_vector[rows], firsts) / counts,
        )

    @classmethod
    def joined(cls, parts: Sequence[Winds]) -> Winds:
        """In order of station and time."""
        names, none = [one.name for one in fields(cls)], np.zeros(0, int)
        whole = cls(**{n: np.concatenate([none, *(vars(one)[n] for one in parts)]) for n in names})
        return whole.take(np.lexsort([whole.time, whole.station]))

    def take(self, rows: Array) -> Winds:
        return Winds(**{name: values[rows] for name, values in vars(self).items()})


def speed_and_vector(predictand: Predictand, outputs: Mapping[str, Array]) -> tuple[Array, Array]:
    speed = np.asarray(outputs[predictand.scalar], float)
    if not predictand.vector:
        return speed, np.full(speed.shape, np.nan, complex)
    u, v = (np.asarray(outputs[name], float) for name in predictand.vector)
    return speed, u + 1j * v


def _starts(station: Array, time: Array) -> Array:
    """True for the first row of each station and time."""
    return np.asarray((np.diff(station, prepend=-1) != 0) | (np.diff(time, prepend=0) != 0))


class _Likeness(NamedTuple):
    """For each station."""

    cases: Array
    correlation: Array  # complex for vectors: its angle is the turn, counter-clockwise


def measured(winds: Winds, reports_at: ReportsAt, stations: int) -> pd.DataFrame:
    """A row for each station. `winds` are in order of station and time."""
    station = winds.station
    count = np.bincount(station, minlength=stations)

    def mean(values: Array) -> Array:
        there = np.isfinite(values)
        counts = np.bincount(station[there], minlength=stations)
        return np.asarray(_sums(station[there], values[there], stations) / counts)

    with np.errstate(divide="ignore", invalid="ignore"):
        spells = np.bincount(station[_starts(station, winds.time // SPELL)], minlength=stations)
        speed, raw_speed = mean(winds.speed), mean(winds.raw_speed)
        vectors = station, winds.vector, winds.raw_vector, stations
        whole, changes = _likeness(*vectors, centred=False), _likeness(*vectors)
        shift, gain = _best_shift(winds, reports_at, stations)
        columns = {
            "cases": count,
            "spells": spells,
            "raw_speed": raw_speed,
            "speed_ratio": speed / raw_speed,
            "calm_share": mean((winds.speed == 0).astype(float)),
            "speed_variation": np.sqrt(mean((winds.speed - speed[station]) ** 2)) / speed,
            "steadiness": np.abs(mean(winds.vector / np.abs(winds.vector))),
            "raw_steadiness": np.abs(mean(winds.raw_vector / np.abs(winds.raw_vector))),
            "vector_spells": spells * whole.cases / count,
            "turn": -np.angle(whole.correlation, deg=True),
            "turn_of_changes": -np.angle(changes.correlation, deg=True),
            "vector_correlation": np.abs(changes.correlation),
            "clock_shift": shift,
            "clock_gain": gain,
        }
    return pd.DataFrame(columns)


def _sums(station: Array, values: Array, stations: int) -> Array:
    total = np.bincount(station, values.real, stations)
    if np.iscomplexobj(values):
        return total + 1j * np.bincount(station, values.imag, stations)
    return total


def _likeness(
    station: Array, observed: Array, raw: Array, stations: int, *, centred: bool = True
) -> _Likeness:
    there = np.isfinite(observed) & np.isfinite(raw)
    station, observed, raw = station[there], observed[there], raw[there]
    count = np.bincount(station, minlength=stations)
    if centred:
        observed = observed - (_sums(station, observed, stations) / count)[station]
        raw = raw - (_sums(station, raw, stations) / count)[station]
    ours, theirs = (_sums(station, (x * x.conj()).real, stations) for x in (observed, raw))
    product = _sums(station, observed * raw.conj(), stations)
    return _Likeness(count, product / np.sqrt(ours * theirs))


def _misfit(winds: Winds, speed: Array, vector: Array, stations: int) -> Array:
    """The logarithm of the share of variance that the raw model leaves in some reports: the mean
    for speeds and vectors. Neither a turned vane nor wrong units change it."""
    speeds = _likeness(winds.station, speed, winds.raw_speed, stations)
    vectors = _likeness(winds.station, vector, winds.raw_vector, stations)
    left = []
    for count, correlation in (speeds._replace(correlation=speeds.correlation.clip(0)), vectors):
        share = np.log(np.maximum(1 - np.abs(correlation) ** 2, 0.01))
        left.append(np.where(count >= FEWEST_SPELLS, share, np.nan))
    return np.where(np.isnan(left[1]), left[0], np.mean(left, axis=0))


def _best_shift(winds: Winds, reports_at: ReportsAt, stations: int) -> tuple[Array, Array]:
    """By how many hours each station's clock seems to be ahead, and how far putting it right
    would lower the `_misfit`."""

    def misfit(some: Winds, hours: Array | int) -> Array:
        return _misfit(some, *reports_at(some.station, some.time + hours * HOUR), stations)

    count = np.bincount(winds.station, minlength=stations)
    rank = np.arange(len(winds.station)) - (count.cumsum() - count)[winds.station]
    share = np.minimum(SEARCHED_REPORTS / count, 1)[winds.station]
    searched = winds.take(np.floor((rank + 1) * share) > np.floor(rank * share))
    misfits = np.array([misfit(searched, hours) for hours in SHIFTS])
    best = np.array(SHIFTS)[np.nan_to_num(misfits, nan=np.inf).argmin(axis=0)]
    unshifted = _misfit(winds, winds.speed, winds.vector, stations)
    doubted = winds.take(best[winds.station] != 0)
    gain = np.nan_to_num(unshifted - misfit(doubted, best[doubted.station])).clip(0)
    return np.where(np.isnan(unshifted), np.nan, np.where(gain > 0, best, 0)), gain
