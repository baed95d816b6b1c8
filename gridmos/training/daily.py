"""Learning every day: a ridge regression of a trained model's errors, whose old days fade.

The cases of the last days are kept singly, and each update goes through those days again in
order. So the result depends on which cases have come, and not on when or how often.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.core.times import DAY
from gridmos.model.learning import Cases, DailySums, DailyTerms, Learning, Memory
from gridmos.model.linear import StationField
from gridmos.model.network import Network
from gridmos.model.predictands import Predictand
from gridmos.model.running import NEVER
from gridmos.model.stored.reading import Model
from gridmos.model.uncertainty import Spread
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import TINY, Coefficients, numbers_of
from gridmos.numerics.tuning import StationValues, buddy_check
from gridmos.predictors.names import CONSTANT
from gridmos.predictors.values import Values

LATE_DAYS = 7  # whole days, before that of the newest case, whose cases are kept singly
# Each ridge is worth so many reports in which the trained model was right.
SHARED_RIDGE, OWN_RIDGE, NEWCOMER_RIDGE = 50.0, 15.0, 5.0
FULL_WEIGHT = 0.5  # of `Cases.reach`: a scalar's error beyond this counts less (Huber)
LEVELS = (0.1, 0.9)  # the interval whose misses are tracked
WIDTH_RATE, FEW_REPORTS, WIDTHS = 0.5, 2.0, (0.5, 3.0)
CARRYING, CARRYING_RATIO = Scales(length_km=200), 1.0


def remembered(
    model: Model, memory: Memory | None, new: Cases, stations: pd.DataFrame, half_life_days: float
) -> Memory | None:
    """With some `new` cases at `stations`; or None if they change nothing.

    A case that is there already is replaced, unless its report lies nearer to the valid time.
    One from a day that has been summed is passed over: it may have been counted.
    """
    new = new[new.valid >= memory.sums.until] if memory else new
    if not len(new):
        return None
    network = _network(model, memory, stations.iloc[np.unique(new.station)])
    ids = pd.Index(network.table["station"])
    new = replace(
        new,
        station=ids.get_indexer(stations["station"])[new.station],
        observed=new.observed.astype(np.float32),
    )
    sums = _no_sums(model.daily_terms, network.size)
    if memory is None:
        return Memory(network, sums, _each_once(new), half_life_days)
    number = ids.get_indexer(memory.network.table["station"])
    kept = replace(memory.cases, station=number[memory.cases.station])
    cases = _each_once(Cases.joined([new, kept]))
    if cases.equals(kept):
        return None
    sums.xx[number], sums.xy[number] = memory.sums.xx, memory.sums.xy
    return Memory(network, replace(memory.sums, xx=sums.xx, xy=sums.xy), cases, half_life_days)


def _network(model: Model, memory: Memory | None, seen: pd.DataFrame) -> Network:
    """The stations so far and those that are new, in the order of their ids."""
    if memory:
        known = memory.network.table
        fresh = seen[~seen["station"].isin(known["station"])]
        if fresh.empty:
            return memory.network
        seen = pd.concat([known, fresh[known.columns.intersection(fresh.columns)]])
    table = seen.sort_values("station", ignore_index=True)
    return Network(table, model.constants.support, np.ones(len(table), bool))


def _no_sums(terms: DailyTerms, stations: int) -> DailySums:
    shape = stations, len(terms.predictand.outputs), len(terms.sizes)
    return DailySums(
        xx=np.zeros((*shape, shape[-1])),
        xy=np.zeros(shape),
        width=np.ones(len(terms.predictand.scalars)),
        until=NEVER,
    )


def _each_once(cases: Cases) -> Cases:
    """In order of time and station. Of repeats, that with the nearest report, or else the first."""
    keys = np.array([cases.member, cases.lead, cases.station, cases.valid])
    order = np.lexsort([cases.offset, np.abs(cases.offset), *keys])
    is_first = np.append(True, np.diff(keys[:, order]).any(axis=0))
    return cases[order[is_first]]


def learnt(model: Model, memory: Memory, left_out: Collection[str] = ()) -> Learning:
    """The equations that a memory gives. It comes back with its oldest days summed.

    Nothing is learnt from the single cases of the stations that are `left_out`.
    """
    network, cases = memory.network, memory.cases
    learner = _Learner.of(model, memory)
    is_used = ~network.table["station"].isin(left_out).to_numpy()
    days = cases.valid // DAY
    first_kept = days.max() - LATE_DAYS
    sums = summed = memory.sums
    for day in np.unique(days):
        sums = learner.after(sums, int(day), cases[(days == day) & is_used[cases.station]])
        if day < first_kept:
            summed = sums
    shared, own = learner.solved(sums)
    own[~is_used] = 0
    weight = sums.xx[..., 0, 0] * is_used[:, None]
    means = sums.xx[..., 0, :] / np.maximum(sums.xx[..., :1, 0], TINY)
    return Learning(
        memory=replace(memory, sums=summed, cases=cases[days >= first_kept]),
        terms=model.daily_terms,
        shared=shared,
        own=own,
        bias=-((shared + own) * means).sum(axis=-1),
        carried=_carried(model.predictand, network, (own * means).sum(axis=-1), weight),
        width=sums.width,
    )


@dataclass(frozen=True, eq=False)
class _Learner:
    predictand: Predictand
    spread: Spread
    terms: DailyTerms
    network: Network
    own_ridge: Array  # for each station
    half_life: float  # seconds

    @classmethod
    def of(cls, model: Model, memory: Memory) -> _Learner:
        assert model.spread
        trained = model.network.table["station"][model.network.trained]
        has_history = memory.network.table["station"].isin(trained)
        return cls(
            predictand=model.predictand,
            spread=model.spread,
            terms=model.daily_terms,
            network=memory.network,
            own_ridge=np.where(has_history, OWN_RIDGE, NEWCOMER_RIDGE),
            half_life=memory.half_life_days * DAY,
        )

    def solved(self, sums: DailySums) -> tuple[Array, Array]:
        """One equation for all the stations, and each one's own for what that leaves."""
        ridge, xy = np.diag(np.square(list(self.terms.sizes.values()))), sums.xy[..., None]
        shared = np.linalg.solve(sums.xx.sum(axis=0) + SHARED_RIDGE * ridge, xy.sum(axis=0))
        own_ridge = self.own_ridge[:, None, None, None] * ridge
        own = np.linalg.solve(sums.xx + own_ridge, xy - sums.xx @ shared)
        return shared[..., 0], own[..., 0]

    def after(self, sums: DailySums, day: int, cases: Cases) -> DailySums:
        """With one more day. Its cases are first forecast from the days before it."""
        until = (day + 1) * DAY
        left = 0.5 ** ((until - sums.until) / self.half_life)
        xx, xy, width = sums.xx * left, sums.xy * left, sums.width.copy()
        if not len(cases):
            return DailySums(xx=xx, xy=xy, width=width, until=until)
        x, errors = self._terms(cases), cases.observed.astype(float) - cases.forecast
        weights = np.isfinite(errors) * _shares(cases)[:, None]
        errors = np.nan_to_num(errors)
        shared, own = self.solved(sums)
        added = ((shared + own)[cases.station] * x).sum(axis=-1)
        for s, name in enumerate(self.predictand.scalars):
            k = self.predictand.outputs.index(name)
            before, miss = cases.forecast[:, k], errors[:, k] - added[:, k]
            growth = self.spread.growth(name, before, before + added[:, k])
            above = np.nan_to_num(cases.reach[:, s] * growth * width[s])
            hits, reports = (
                weights[:, k] @ is_inside(self.spread, name, miss, above),
                weights[:, k].sum(),
            )
            width[s] = tracked(width[s], hits / max(reports, TINY), reports)
            # So that a scalar stays near the median, where training put it
            weights[:, k] *= np.minimum(FULL_WEIGHT * above / np.maximum(np.abs(miss), TINY), 1)
        weighted = weights[..., None] * x
        np.add.at(xx, cases.station, weighted[..., :, None] * x[..., None, :])
        np.add.at(xy, cases.station, weighted * errors[..., None])
        return DailySums(xx=xx, xy=xy, width=width, until=until)

    def _terms(self, cases: Cases) -> Array:
        """(case, output, term)."""
        times = Values(
            init=cases.valid - cases.lead,
            lead=cases.lead,
            site=lambda name: self.network.sites[name][cases.station],
            given=lambda _: np.full(1, np.nan),
        )
        forecast = cases.forecast.T[:, None]
        terms = self.terms(forecast, cases.raw.T[:, None], times)
        return np.array([np.broadcast_to(one, forecast.shape)[:, 0] for one in terms], float).T


def _shares(cases: Cases) -> Array:
    """The cases that share one report share one unit of weight. They lie side by side."""
    is_first = np.append(True, (np.diff(cases.valid) != 0) | (np.diff(cases.station) != 0))
    report = np.cumsum(is_first)
    return np.asarray(1 / np.bincount(report)[report])


def is_inside(spread: Spread, scalar: str, miss: Array, above: Array) -> Array:
    """Whether errors lie within the tracked interval, whose top is so far `above` the forecast."""
    low, high = spread.standardised(scalar, LEVELS)
    return np.asarray((miss >= above * low / max(high, TINY)) & (miss <= above))


def tracked(width: float, cover: float, reports: float) -> float:
    """Wider after a day of too many misses, and narrower after too few (Gibbs and Candes, 2021)."""
    shortfall = (LEVELS[1] - LEVELS[0] - cover) * reports / (reports + FEW_REPORTS)
    return float(np.clip(width * np.exp(WIDTH_RATE * shortfall), *WIDTHS))


def _carried(predictand: Predictand, network: Network, own: Array, weight: Array) -> StationField:
    """Each station's mean `own` correction, but for those far unlike their neighbours'."""
    accepted = np.ones(network.size, bool)
    for group in predictand.groups:
        columns = numbers_of(group, predictand.outputs)
        values, cases = own[:, None, columns], 1 + weight[:, None, columns[:1]]
        stations = StationValues(weight[:, columns[0]] > 0, values, xx=cases, xy=cases * values)
        accepted &= buddy_check(network.points, stations)
    if not accepted.all():
        warn(
            f"The recent errors at {listing(network.table['station'][~accepted])} are far unlike "
            "their neighbours', and are not carried to other places."
        )
    values = np.where(accepted[:, None] & (weight > 0), own, np.nan)[:, None]
    return StationField(
        at_stations=Coefficients((CONSTANT,), predictand.outputs, values),
        ratios=np.full(len(predictand.outputs), CARRYING_RATIO),
        scales=CARRYING,
    )
