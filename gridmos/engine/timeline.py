"""Observations as plain arrays, for millions of look-ups by station number and time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import note
from gridmos.core.times import HOUR
from gridmos.engine.rows import Rows
from gridmos.model.censoring import completed, reporting_margins
from gridmos.model.predictands import Predictand
from gridmos.predictors.names import Predictor
from gridmos.runtime.jit import kernel
from gridmos.training.faults.measures import speed_and_vector

LATEST_AGE = 3 * HOUR
SHIFT, ZERO = 36, 2**35  # a key holds the station above these bits, and the second in them
AT_ONCE = 1 << 20


def _key(station: Array, time: Array | int) -> Array:
    keys = station.astype(np.int64)
    keys <<= SHIFT
    keys += time
    keys += ZERO
    return keys


@dataclass(frozen=True, eq=False)
class Timeline:
    """Reports in order of station and time. Times are seconds."""

    keys: Array
    columns: Mapping[str, Array]
    window: int  # how far a report may lie from the time that it is taken for
    issue_delay: int

    @classmethod
    def of(
        cls, station: Array, time: Array, columns: Mapping[str, Array], window: int, delay: int
    ) -> Timeline:
        keys = _key(station, time)
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            keys, columns = keys[order], {name: one[order] for name, one in columns.items()}
        return cls(keys, columns, window, delay)

    def times(self, reports: Array | slice) -> Array:
        return np.asarray((self.keys[reports] & (2**SHIFT - 1)) - ZERO)

    def between(self, start: int, stop: int) -> Timeline:
        stations = np.arange((self.keys[-1] >> SHIFT) + 1)
        first, last = (np.searchsorted(self.keys, _key(stations, time)) for time in (start, stop))
        counts = last - first
        taken = np.arange(counts.sum()) + np.repeat(last - counts.cumsum(), counts)
        columns = {name: values[taken] for name, values in self.columns.items()}
        return replace(self, keys=self.keys[taken], columns=columns)

    def counts(self, valid: Array) -> Array:
        """How many reports lie within the window of each of some ascending times."""
        steps = np.zeros(len(valid) + 1, int)
        for part in self._parts():
            times = self.times(part)
            steps += np.bincount(np.searchsorted(valid, times - self.window), minlength=len(steps))
            steps -= np.bincount(
                np.searchsorted(valid, times + self.window + 1), minlength=len(steps)
            )
        return steps.cumsum()[:-1]

    def _parts(self) -> Iterator[slice]:
        return (slice(start, start + AT_ONCE) for start in range(0, len(self.keys), AT_ONCE))

    def find(self, station: Array, time: Array, before: int, after: int) -> Array:
        """The number of the nearest report, and the earlier on a tie; or -1."""
        found = np.full(len(station), -1)
        if len(self.keys) and len(station):
            firsts = np.searchsorted(self.keys, np.arange(station.max() + 2) << SHIFT)
            _find(self.keys, firsts, _key(station, time), before, after, found)
        return found

    def nearest(self, rows: Rows, seconds_later: int = 0) -> Array:
        return self.find(rows.station, rows.valid + seconds_later, self.window, self.window)

    def take(self, column: str, reports: Array) -> Array:
        if column not in self.columns or not len(self.keys):
            return np.full(len(reports), np.nan, np.float32)
        return np.where(reports >= 0, self.columns[column][reports], np.nan)

    def observed(self, predictand: Predictand, rows: Rows, reports: Array) -> dict[str, Array]:
        """Each output, and a wind's direction, given the `nearest` reports."""
        columns = {name: predictand[name].column for name in predictand.outputs}
        if predictand.change_hours:
            later = self.nearest(rows, predictand.change_hours * HOUR)
            return {n: self.take(c, later) - self.take(c, reports) for n, c in columns.items()}
        columns |= {"direction": "direction"} if predictand.vector else {}
        return {name: self.take(column, reports) for name, column in columns.items()}

    def winds(self, predictand: Predictand, station: Array, time: Array) -> tuple[Array, Array]:
        """The speeds and vectors (u + iv) that were reported nearest to some times."""
        reports = self.find(station, time, self.window, self.window)
        names = (predictand.scalar, *predictand.vector)
        return speed_and_vector(
            predictand, {name: self.take(predictand[name].column, reports) for name in names}
        )

    def known_at_issue(self, rows: Rows) -> Array:
        """The last second whose reports a forecast may use. Its own verifying report is later."""
        return np.asarray(np.minimum(rows.init + self.issue_delay, rows.valid - self.window - 1))

    def predictor(self, predictor: Predictor, rows: Rows) -> Array:
        known = self.known_at_issue(rows)
        reports = self.find(rows.station, known, LATEST_AGE, 0)
        if predictor.modifiers and len(self.keys):
            reports = self.nearest(rows, round(predictor.modifiers[0].numbers[0] * HOUR))
            reports[self.times(reports) > known] = -1
        return self.take(predictor.base, reports)

    def completed(
        self, predictand: Predictand, ids: Sequence[str], known: Mapping[str, float] | None = None
    ) -> tuple[Timeline, Array]:
        """With the values that stations leave out for being small, and each station's margin.

        `known` holds the margins of stations whose practice was found from a longer record.
        """
        margins, columns = np.full(len(ids), np.nan), dict(self.columns)
        for one in predictand.variables:
            if one.reported_above in columns:
                station, mean = self.keys >> SHIFT, columns[one.reported_above]
                given = self.take(one.column, np.arange(len(mean)))
                margins = reporting_margins(station, mean, given, len(ids))
                margins = np.array(
                    [(known or {}).get(*pair) for pair in zip(ids, margins, strict=True)]
                )
                columns[one.column] = completed(mean, given, margins[station], self.keys)
                if count := np.isfinite(margins).sum():
                    note(
                        f"{count} stations report a {one.name} only when it is strong, as in "
                        f"METAR. Their other {one.name}s are drawn from the usual ratios to the "
                        f"mean wind, under {np.nanmax(margins):.1f} {one.units} above it."
                    )
        return replace(self, columns=columns), margins


@kernel
def _find(keys: Array, firsts: Array, wanted: Array, before: int, after: int, out: Array) -> None:
    """`firsts` has the number of each station's first report, so that only its own are searched."""
    for n, key in enumerate(wanted):
        first, stop = firsts[key >> SHIFT], firsts[(key >> SHIFT) + 1]
        later = first + np.searchsorted(keys[first:stop], key, "right")
        reach = after
        if later > first and key - keys[later - 1] <= before:
            out[n], reach = later - 1, min(after, key - keys[later - 1] - 1)
        if later < stop and keys[later] - key <= reach:
            out[n] = later
