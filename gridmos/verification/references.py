"""Yardsticks: the climatological forecast, and Best's (1980) test of adequacy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.core.units import KNOT
from gridmos.model.predictands import WIND, Predictand
from gridmos.verification.metrics import ratio
from gridmos.verification.pairs import CASE, check, need_columns, values
from gridmos.verification.scores import score_table

_ADEQUATE = {"speed_mae": KNOT, "direction_mae": 10.0}
# (hours, months) that a mean reaches to either side, finest first; None is all of them
_WINDOWS = ((0, 0), (0, 1), (1, 1), (1, None), (None, None))


@dataclass(frozen=True, eq=False)
class Climatology:
    """Each station's means, for the hour and the calendar month.

    Until a mean holds `least` reports it widens: to three months, three hours, the whole year, and
    last the whole day. Speed is the mean speed, and direction that of the mean vector.
    """

    predictand: Predictand
    stations: pd.Index
    means: Mapping[str, Array]  # by (station, hour, month)

    @classmethod
    def of(
        cls,
        observations: pd.DataFrame,
        stations: ArrayLike,
        *,
        predictand: Predictand = WIND,
        least: int = 30,
    ) -> Climatology:
        """Give only observations from outside the dates to be scored."""
        need_columns(observations, ["station", "time", *predictand.outputs], what="observations")
        ids = pd.Index(stations).unique()
        station = ids.get_indexer(observations["station"])
        known = (station >= 0) & observations["time"].notna().to_numpy()
        cells = _cells(station[known], pd.DatetimeIndex(observations["time"][known]))
        means = {
            name: _means(values(observations, name)[known], cells, (len(ids), 24, 12), least)
            for name in predictand.outputs
        }
        if len(absent := ids[np.isnan(means[predictand.scalar][:, 0, 0])]):
            note(f"No climatology for {listing(absent)}: no observations outside the scored dates.")
        return cls(predictand, ids, means)

    def forecast(self, station: ArrayLike, valid_time: ArrayLike) -> pd.DataFrame:
        """A row for each station and time. A station with no reports has missing values."""
        cells = _cells(self.stations.get_indexer(station), pd.DatetimeIndex(valid_time))
        table = pd.DataFrame({name: means.ravel()[cells] for name, means in self.means.items()})
        if self.predictand.vector:
            table["direction"] = wind.direction(*(table[name] for name in self.predictand.vector))
        return table


def _cells(station: Array, times: pd.DatetimeIndex) -> Array:
    """The flat index of (station, nearest hour, month), so that a report at 11:53 is noon's."""
    times = (times + pd.Timedelta(minutes=30)).floor("h")
    return np.asarray((station * 24 + times.hour.to_numpy()) * 12 + times.month.to_numpy() - 1)


def _means(reports: Array, cell: Array, shape: tuple[int, int, int], least: int) -> Array:
    valid = ~np.isnan(reports)
    sums = [
        np.bincount(cell[valid], weights, minlength=int(np.prod(shape))).reshape(shape)
        for weights in (reports[valid], None)
    ]
    means = np.full(shape, np.nan)
    for hours, months in _WINDOWS:
        total, count = (_widened(_widened(part, hours, axis=1), months, axis=2) for part in sums)
        usable = np.isnan(means) & (count >= (1 if hours is None else least))
        means = np.where(usable, ratio(total, count), means)
    return means


def _widened(sums: Array, reach: int | None, *, axis: int) -> Array:
    if reach is None:
        return np.asarray(sums.sum(axis=axis, keepdims=True))
    return np.asarray(sum(np.roll(sums, shift, axis) for shift in range(-reach, reach + 1)))


def adequacy(pairs: pd.DataFrame, *, control: str = "single-station") -> pd.DataFrame:
    """Best's verdict on each other method: is its MAE within 1 kt and 10 degrees of the control's?

    Each is compared with the control on the cases that both have. `speed_mae_excess_kt` and
    `direction_mae_excess` are its MAE minus the control's, and `adequate` is the verdict on them.
    Of `stations`, `stations_speed` pass on speed, `stations_direction` on direction, and
    `stations_adequate` on both. A score that is missing does not pass.
    """
    check(pairs, CASE)
    need_columns(pairs, ["speed", "obs_speed"])
    scored = pairs[~np.isnan(values(pairs, "speed") + values(pairs, "obs_speed"))]
    methods = list(scored["method"].unique())
    if control not in methods:
        raise InputError(
            f"Adequacy is judged against '{control}', but the methods with speeds are "
            f"{listing(methods)}. Score that method too, or name another as the control."
        )
    case = scored.groupby(CASE, observed=True).ngroup()
    rows = []
    for method in (name for name in methods if name != control):
        ours, theirs = scored["method"] == method, scored["method"] == control
        both = scored[(ours & case.isin(case[theirs])) | (theirs & case.isin(case[ours]))]
        if both.empty:
            note(f"'{method}' shares no cases with '{control}', so it has no verdict.")
            continue
        overall, stations = (_excess(both, method, by) for by in ([], ["station"]))
        passed = stations <= pd.Series(_ADEQUATE)
        speed, direction = overall.iloc[0]
        adequate = bool((overall <= pd.Series(_ADEQUATE)).all(axis=None))
        counts = len(passed), *passed.sum(), passed.all(axis=1).sum()
        rows.append((method, speed / KNOT, direction, adequate, *counts))
    columns = ["method", "speed_mae_excess_kt", "direction_mae_excess", "adequate", "stations"]
    columns += ["stations_speed", "stations_direction", "stations_adequate"]
    return pd.DataFrame(rows, columns=columns)


def _excess(both: pd.DataFrame, method: str, by: list[str]) -> pd.DataFrame:
    """The MAEs of `method` minus the other method's. Both have the same groups, in one order."""
    table = score_table(both, by=by)
    ours, scores = table["method"] == method, table[list(_ADEQUATE)]
    return scores[ours] - scores[~ours].to_numpy()
