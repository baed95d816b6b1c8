"""A decaying average of a model's errors at its stations, which follows a change in the source.

Each error's weight halves with every half-life of age. With S and W the weighted sums of the
errors and of the weights, and T the days of errors seen, the bias is
S / (W + 1) x (1 - 2^(-T / half-life)). For daily errors that is close to the usual recursion
b <- (1 - w) b + w e from zero, but it does not depend on how the errors are fed in. When no
new errors come, the bias itself halves with every half-life.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import listing, note, warn
from gridmos.core.memo import Arrays, digest
from gridmos.core.times import DAY
from gridmos.model.linear import StationField
from gridmos.model.network import Network
from gridmos.model.places import Places
from gridmos.model.predictands import Predictand
from gridmos.model.support import SupportRule
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import Coefficients, numbers_of
from gridmos.numerics.tuning import StationValues, buddy_check, tune
from gridmos.predictors.names import CONSTANT

NEVER = -(2**62)


@dataclass(frozen=True, eq=False)
class ErrorSums:
    """What is kept of the errors at each station. Times are seconds."""

    leads: Array
    total: Array  # (station, output), weighted
    weight: Array  # (station, output)
    now: Array  # the valid time that the weights refer to
    start: Array  # the valid time of the first error
    through: Array  # (station, lead): the valid time of the last error

    @classmethod
    def none(cls, outputs: int) -> ErrorSums:
        times, sums = np.zeros(0, np.int64), np.zeros((0, outputs))
        return cls(times, sums, sums, times, times, np.zeros((0, 0), np.int64))

    def with_room(self, stations: int, leads: Array) -> ErrorSums:
        """A copy for more stations, which come last, and more leads."""

        def longer(values: Array, blank: int) -> Array:
            added = np.full((stations - len(values), *values.shape[1:]), blank, values.dtype)
            return np.concatenate([values, added])

        leads = np.union1d(self.leads, leads).astype(np.int64)
        through = np.full((stations, len(leads)), NEVER)
        through[: len(self.now), np.searchsorted(leads, self.leads)] = self.through
        return ErrorSums(
            leads=leads,
            total=longer(self.total, 0),
            weight=longer(self.weight, 0),
            now=longer(self.now, NEVER),
            start=longer(self.start, -NEVER),
            through=through,
        )


@dataclass(frozen=True, eq=False)
class RunningBias:
    network: Network
    outputs: tuple[str, ...]
    sums: ErrorSums
    bias: Array  # (station, output): forecast minus observed
    is_carried: Array  # for each station, whether its bias is interpolated to other places
    ratios: Array
    scales: Scales
    half_life_days: float
    decays: bool  # the bias fades when no errors come

    @property
    def through(self) -> int:
        """The valid time of the newest error."""
        return int(self.sums.now.max())

    def share_left(self, init: Array) -> Array:
        """How much of the bias applies to runs that start at these times."""
        if not self.decays:
            return np.ones((1, 1))
        return decay(np.atleast_2d(init) - self.through, self.half_life_days)

    def at(self, places: Places, trained: Places) -> Array:
        """(output, place). `trained` are the same places, as they stand to the training."""

        def compute(sites: Places) -> Arrays:
            station, bias = sites.station, self.bias.T
            found = np.zeros((len(bias), len(station)), np.float32)
            if (station < 0).any():
                found = self._field.at(sites)[0]
                if sites.network.rule.follows_stations:
                    found *= replace(trained, rows=None).support
                if sites.has_cells:
                    nearest, share = sites.cells
                    found += share * (bias[:, nearest] - found)
            found[:, station >= 0] = bias[:, station[station >= 0]]
            return {"bias": found}

        return places.fields((self._mark, trained.mark), compute)["bias"]

    @cached_property
    def _field(self) -> StationField:
        values = np.where(self.is_carried[:, None], self.bias, np.nan)[:, None]
        at_stations = Coefficients((CONSTANT,), self.outputs, values)
        return StationField(at_stations, self.ratios, self.scales)

    @cached_property
    def _mark(self) -> str:
        return digest(self._field.mark, self.bias)


def decay(seconds: Array, half_life_days: float) -> Array:
    """What is left of a bias so long after its last error. Errors are due once a day."""
    return np.asarray(0.5 ** (np.maximum(seconds - DAY, 0) / (half_life_days * DAY)))


def fold_in(
    running: RunningBias | None,
    errors: pd.DataFrame,
    stations: pd.DataFrame,
    *,
    predictand: Predictand,
    outputs: tuple[str, ...],
    rule: SupportRule,
    half_life_days: float,
) -> RunningBias | None:
    """`errors` has `station`, `valid` and `lead` in seconds, and forecast minus observed.

    The result is None if all of them have been seen before.
    """
    listed = stations[stations["station"].isin(errors["station"])]
    if running:
        known = running.network.table
        fresh = listed[~listed["station"].isin(known["station"])]
        listed = pd.concat([known, fresh[known.columns.intersection(fresh.columns)]])
    sums = running.sums if running else ErrorSums.none(len(outputs))
    sums = sums.with_room(len(listed), errors["lead"].to_numpy())
    station = pd.Index(listed["station"]).get_indexer(errors["station"])
    lead, valid = np.searchsorted(sums.leads, errors["lead"]), errors["valid"].to_numpy()
    new = valid > sums.through[station, lead]
    if not new.all():
        note(
            f"{(~new).sum()} errors are no later than those already folded in, and change nothing."
        )
    if not new.any():
        return None
    values = errors.reindex(columns=list(outputs)).to_numpy(float)
    _add(sums, station[new], lead[new], valid[new], values[new], half_life_days * DAY)
    note(f"Folded in {new.sum()} errors at {np.unique(station[new]).size} stations.")
    seen = 1 - 0.5 ** ((sums.now - sums.start + DAY) / (half_life_days * DAY))
    seen *= decay(sums.now.max() - sums.now, half_life_days)  # at stations that have fallen silent
    bias = sums.total / (sums.weight + 1) * seen[:, None]
    network = Network(listed.reset_index(drop=True), rule, np.ones(len(listed), bool))
    is_carried, scales, ratios = _interpolation(network, predictand, outputs, bias, sums.weight)
    return RunningBias(
        network=network,
        outputs=outputs,
        sums=sums,
        bias=bias,
        is_carried=is_carried,
        ratios=ratios,
        scales=scales,
        half_life_days=half_life_days,
        decays=True,
    )


def _add(
    sums: ErrorSums, station: Array, lead: Array, valid: Array, errors: Array, half_life: float
) -> None:
    """In place."""
    before = sums.now.copy()
    np.maximum.at(sums.now, station, valid)
    np.maximum.at(sums.through, (station, lead), valid)
    np.minimum.at(sums.start, station, valid)
    weights = np.isfinite(errors) * 0.5 ** ((sums.now[station] - valid) / half_life)[:, None]
    for kept, added in ((sums.total, np.nan_to_num(errors) * weights), (sums.weight, weights)):
        kept *= 0.5 ** ((sums.now - before) / half_life)[:, None]
        np.add.at(kept, station, added)


def _interpolation(
    network: Network, predictand: Predictand, outputs: tuple[str, ...], bias: Array, weight: Array
) -> tuple[Array, Scales, Array]:
    """Which stations' biases are carried to other places, and with what settings."""
    sets = []
    for group in predictand.groups:
        columns = numbers_of(group, outputs)
        values, cases = bias[:, None, columns], 1 + weight[:, None, columns[:1]]
        sets.append(StationValues(network.trained, values, xx=cases, xy=cases * values))
    accepted = np.all([buddy_check(network.points, one) for one in sets], axis=0)
    if not accepted.all():
        warn(
            f"The running biases of {listing(network.table['station'][~accepted])} fail the buddy "
            "check, and are not spread to other places."
        )
    sets = [replace(one, used=accepted) for one in sets]
    scales, by_group = tune(network.points, sets, [1.0] * len(sets))
    ratios = np.full(len(outputs), np.inf)
    for group, ratio in zip(predictand.groups, by_group, strict=True):
        ratios[numbers_of(group, outputs)] = ratio
    return accepted, scales, ratios
