"""Pairing forecasts with observations, by station and time."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn

_NEVER = np.iinfo("int64").max
# Ways in which two files spell one station differently, each with the form that undoes it.
_SPELLINGS: dict[str, Callable[[str], str]] = {
    "leading zeros were lost, as a spreadsheet does; save the ids as text": (
        lambda name: name.lstrip("0")
    ),
    "one side has the K prefix of US airports and the other does not; use one form": (
        lambda name: name[1:] if len(name) == 4 and name[0] == "K" else name
    ),
    "the letter case differs; use one form": str.upper,
    "one side adds the WBAN number to the USAF number; use one form": (
        lambda name: name[:6] if len(name) in (11, 12) and name[-5:].isdigit() else name
    ),
}


class _Timeline:
    """Some rows of the observations, sorted for search by station code and time."""

    def __init__(self, rows: Array, site: Array, time: Array) -> None:
        self.rows = rows[np.lexsort((time[rows], site[rows]))]
        self.site, self.time = site[self.rows], time[self.rows]
        # Ranks stand in for times, so that station and time fit in one integer.
        self.moments, rank = np.unique(self.time, return_inverse=True)
        self.keys = self.site * (len(self.moments) + 1) + rank + 1

    def find(self, site: Array, time: Array, before: int, after: int) -> Array:
        """The nearest row from `before` ns earlier to `after` ns later, or -1."""
        if not len(self.rows):
            return np.full(len(site), -1)
        keys = site * (len(self.moments) + 1) + np.searchsorted(self.moments, time, "right")
        later = np.searchsorted(self.keys, keys, "right")
        sides = np.clip([later - 1, later], 0, len(self.rows) - 1)
        offset = self.time[sides] - time
        usable = (self.site[sides] == site) & (offset >= -before) & (offset <= after)
        gap = np.where(usable, abs(offset), _NEVER)
        nearest = np.where(gap[1] < gap[0], sides[1], sides[0])
        return np.where(usable.any(axis=0), self.rows[nearest], -1)


class ObservationIndex:
    """Observations sorted once, for many look-ups.

    A look-up gives one row for each request, in order, with the report's own `time`. Where no
    report qualifies, all but `station` is missing. A report with a wind outranks one without.
    """

    def __init__(self, observations: pd.DataFrame) -> None:
        self._values = observations.drop(columns="station").reset_index(drop=True)
        self._values.attrs = {}
        site, self._stations = pd.factorize(observations["station"].astype("str"))
        time = _instants(observations["time"])
        timed = ~np.isnat(time)
        has_wind = observations["speed"].notna().to_numpy()
        self._timelines = [
            _Timeline(np.flatnonzero(timed & rows), site, time.view("int64"))
            for rows in (has_wind, ~has_wind)
        ]

    def nearest(self, station: Any, time: Any, *, window: pd.Timedelta) -> pd.DataFrame:
        """The report nearest each time, at most `window` either side; the earlier on a tie."""
        reach = _nanoseconds(window)
        return self._match(station, time, reach, reach)

    def latest(self, station: Any, time: Any, *, max_age: pd.Timedelta) -> pd.DataFrame:
        """The last report at or before each time, at most `max_age` old; never a later one."""
        return self._match(station, time, _nanoseconds(max_age), 0)

    def _match(self, station: Any, time: Any, before: int, after: int) -> pd.DataFrame:
        ids, moments = pd.Index(station, dtype="str"), _instants(time)
        if len(ids) != len(moments):
            raise ValueError(f"{len(ids)} stations but {len(moments)} times")
        codes, distinct = pd.factorize(ids, use_na_sentinel=False)
        site = np.where(np.isnat(moments), -1, self._stations.get_indexer(distinct)[codes])
        rows = np.full(len(site), -1)
        for timeline in self._timelines:
            wanted = (rows < 0) & (site >= 0)
            rows[wanted] = timeline.find(site[wanted], moments[wanted].view("int64"), before, after)
        matched = self._values.reindex(rows).reset_index(drop=True)
        matched.insert(0, "station", ids.array)
        return matched


def _instants(time: Any) -> Array:
    index = pd.DatetimeIndex(time)
    return np.asarray(index if index.tz is None else index.tz_convert(None), "datetime64[ns]")


def _nanoseconds(span: pd.Timedelta) -> int:
    if not pd.Timedelta(span) >= pd.Timedelta(0):
        raise InputError(f"The time window {span} is negative. Give zero or more.")
    return int(pd.Timedelta(span).value)


def require_overlap(
    station: Any, time: Any, observations: pd.DataFrame, *, window: pd.Timedelta | None = None
) -> None:
    """Refuse forecasts that share no station, or no period, with the observations.

    `station` and `time` need not be of one length. Periods count as shared if they come within
    `window` (an hour by default). Warns of stations that are missed only for their spelling.
    """
    wanted = set(pd.Index(station, dtype="str").unique())
    observed = set(observations["station"].astype("str").unique())
    misspelt = _misspelt(wanted - observed, observed - wanted)
    if not wanted & observed:
        raise InputError(
            f"No station id is on both sides. The stations are {listing(sorted(wanted))}; the "
            f"observations are from {listing(sorted(observed))}. "
            + (misspelt or "Use the same ids in both.")
        )
    if misspelt:
        warn(f"Some stations have no observations under their own id. {misspelt}")
    valid = pd.DatetimeIndex(_instants(time))
    seen = observations["time"][observations["station"].isin(wanted)]
    reach = pd.Timedelta(hours=1) if window is None else window
    if not (valid.min() <= seen.max() + reach and seen.min() <= valid.max() + reach):
        raise InputError(
            f"The times do not overlap. The forecasts are valid from {valid.min()} to "
            f"{valid.max()}; the observations at their stations run from {seen.min()} to "
            f"{seen.max()} (UTC). Give observations for the same period."
        )


def _misspelt(wanted: Collection[str], observed: Collection[str]) -> str:
    sentences = []
    for cause, plain in _SPELLINGS.items():
        others = {plain(name): name for name in sorted(observed)}
        pairs = [f"{n} and {others[plain(n)]}" for n in sorted(wanted) if plain(n) in others]
        if pairs:
            sentences.append(f"Between {listing(pairs, 3)}, {cause}.")
    return " ".join(sentences)
