"""What the recent days add to a trained model's forecast, and what is kept to learn more.

    at a station:  forecast + (shared + own) . terms
    elsewhere:     forecast + support x (shared . terms + the stations' own means, interpolated)

The terms are a constant, the daily cycle, the trained model's outputs and its wind's heading; and
for the output in hand, its product with the lead and the correction that the model made to it. So
they exist for every method and predictand, and a correction that has gone wrong with the season
can be taken back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.model.linear import StationField
from gridmos.model.network import Network
from gridmos.model.places import Places
from gridmos.model.predictands import Predictand
from gridmos.model.running import decay
from gridmos.numerics.interpolation import Scales
from gridmos.predictors.names import CONSTANT
from gridmos.predictors.pointwise import CALM_SCALE, LEAD
from gridmos.predictors.values import Values

CYCLE = ("cos_solar_hour", "sin_solar_hour")
USUAL_OUTPUT, USUAL_HEADING, USUAL_LEAD_HOURS = 4.0, 0.5, 48.0
f4 = np.float32


@dataclass(frozen=True)
class DailyTerms:
    predictand: Predictand
    # Beyond these, a term stays as it is, so that no slope grows with a storm or a long lead.
    strongest: float
    longest_lead_hours: float

    @property
    def sizes(self) -> dict[str, float]:
        """Each term's name, and the size that a ridge on its coefficient is scaled to."""
        return {
            **dict.fromkeys([CONSTANT, *CYCLE], 1.0),
            **dict.fromkeys(self.predictand.outputs, USUAL_OUTPUT),
            **{f"unit_{part}": USUAL_HEADING for part in self.predictand.vector},
            "output*lead_hours": USUAL_OUTPUT * USUAL_LEAD_HOURS,
            "correction": 1.0,
        }

    def __call__(self, forecast: Array, raw: Array, values: Values) -> list[Array]:
        """In the order of `sizes`. Each broadcasts to the forecast's (output, case, place), and
        the last has that shape. Only the times of `values` are read."""
        outputs = self.predictand.outputs
        size = np.nan_to_num(np.abs(forecast[outputs.index(self.predictand.scalar)]))
        scale = f4(self.strongest) / np.maximum(size, f4(max(self.strongest, 1e-6)))
        held = np.nan_to_num(forecast * scale)
        length = size * scale + CALM_SCALE
        return [
            *(values[term] for term in (CONSTANT, *CYCLE)),
            *held,
            *(held[outputs.index(part)] / length for part in self.predictand.vector),
            held * np.minimum(values[LEAD], f4(self.longest_lead_hours)),
            np.nan_to_num((forecast - raw) * scale),
        ]


@dataclass(frozen=True, eq=False)
class Cases:
    """Forecasts of the trained model, each beside its report. Times are seconds."""

    station: Array  # counts through a list of stations
    valid: Array
    lead: Array
    member: Array
    offset: Array  # from the valid time to the report's
    raw: Array  # (case, output): the first guess; missing if there is none
    forecast: Array  # (case, output)
    observed: Array  # (case, output)
    reach: Array  # (case, scalar): from the forecast up to its 90th percentile

    def __len__(self) -> int:
        return len(self.station)

    def __getitem__(self, which: Array) -> Cases:
        return Cases(**{one.name: getattr(self, one.name)[which] for one in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence[Cases]) -> Cases:
        names = (one.name for one in fields(cls))
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def equals(self, other: Cases) -> bool:
        pairs = ((getattr(self, one.name), getattr(other, one.name)) for one in fields(self))
        return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)


@dataclass(frozen=True, eq=False)
class DailySums:
    """Weighted sums over the cases of whole days, of the terms x and the errors y."""

    xx: Array  # (station, output, term, term)
    xy: Array  # (station, output, term)
    width: Array  # for each scalar, the factor on the spread that those days led to
    until: int  # the second at which the last of them ends; the weights are as of then


@dataclass(frozen=True, eq=False)
class Memory:
    """All that has been learnt from: the sums of older days, and the single cases since."""

    network: Network
    sums: DailySums
    cases: Cases
    half_life_days: float


@dataclass(frozen=True, eq=False)
class Learning:
    memory: Memory
    terms: DailyTerms
    shared: Array  # (output, term)
    own: Array  # (station, output, term), which is added to the shared
    bias: Array  # (station, output): the mean of what is added there, with its sign changed
    carried: StationField  # the mean of each station's own part
    width: Array  # for each scalar, the factor on the trained model's spread
    checks: pd.DataFrame | None = None  # of the stations, if it has just been learnt

    @property
    def network(self) -> Network:
        return self.memory.network

    @property
    def half_life_days(self) -> float:
        return self.memory.half_life_days

    @property
    def scales(self) -> Scales:
        return self.carried.scales

    @cached_property
    def through(self) -> int:
        """The valid time of the newest error."""
        return int(self.memory.cases.valid.max())

    def share_left(self, init: Array) -> Array:
        """How much of all this applies to runs that start at these times."""
        return decay(np.atleast_2d(init) - self.through, self.half_life_days).astype(f4)

    def correction(self, terms: Sequence[Array], places: Places, trained: Places) -> Array:
        """(output, case, place). `trained` are the same places, as they stand to the training."""
        total = np.zeros(terms[-1].shape, f4)
        for coefficients, values in zip(self.shared.T.astype(f4), terms, strict=True):
            total += coefficients[:, None, None] * values
        near, station, share = _by_stations(places)
        theirs = total[..., near]
        for coefficients, values in zip(self.own[station].T.astype(f4), terms, strict=True):
            there = values[..., near] if values.shape[-1] > 1 else values
            theirs += coefficients[:, None] * there
        total += self._carried_to(places)[:, None]
        total *= trained.support
        total[..., near] += share * (theirs - total[..., near])
        return total

    def widths(self, init: Array, places: Places, trained: Places) -> dict[str, Array]:
        """By scalar, the factor on the spread. It holds as far as the correction does."""
        near, _, share = _by_stations(places)
        holds = np.broadcast_to(trained.support, places.station.shape).copy()
        holds[near] += share * (1 - holds[near])
        holds = holds * self.share_left(init)
        pairs = zip(self.terms.predictand.scalars, self.width, strict=True)
        return {name: 1 + f4(width - 1) * holds for name, width in pairs}

    def at(self, places: Places, trained: Places) -> Array:
        """The bias as (output, place), with every term at its recent mean."""
        own = self.carried.at_stations.values[:, 0]
        shared = np.nanmean(self.bias + own, axis=0)
        found = (shared[:, None] - self._carried_to(places)) * trained.support
        near, station, share = _by_stations(places)
        found[:, near] += share * (self.bias[station].T - found[:, near])
        return np.asarray(found, f4)

    def _carried_to(self, places: Places) -> Array:
        if places.has_stations and (places.station >= 0).all():
            return np.zeros((len(self.shared), places.station.size), f4)
        carried = self.carried
        return places.fields(carried.mark, lambda sites: {"own": carried.at(sites)[0]})["own"]


def _by_stations(places: Places) -> tuple[Array, Array, Array]:
    """The places that take some of a station's own equation, that station, and the share."""
    station = places.station
    share = (station >= 0).astype(f4)
    if places.has_cells and not share.all():
        share = np.where(station >= 0, share, places.cells.share)
        station = np.where(station >= 0, station, places.cells.station)
    near = np.flatnonzero(share)
    return near, station[near], share[near]
