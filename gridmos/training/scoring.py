"""Whether training helped: the withheld forecasts' scores beside the raw model's, and a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.methods.training_set import Group
from gridmos.model.finishing import Bounds
from gridmos.model.predictands import Predictand
from gridmos.training.trust import WORTHWHILE, losses

LEFT_OUT = "left-out stations"
RAW, MEAN = "raw model", "mean observed"
STRONG_SHARE = 0.02
NOTICEABLE = 0.0005  # a smaller gain prints as 0.0%
TERRAIN_GAIN = 0.005  # the least that counts as help


@dataclass(frozen=True, eq=False)
class Scored:
    """The cases that a model is judged on. Arrays are (output, case)."""

    observed: Array
    raw: Array | None
    forecasts: Mapping[str, Array]  # by the kind of place, before any bounds
    weight: Array


def bounded(bounds: Bounds, forecast: Array) -> Array:
    made = np.array(forecast, np.float32, order="C")
    bounds(dict(zip(bounds.predictand.outputs, made, strict=True)), {})
    return made


def score_name(predictand: Predictand, group: Group) -> str:
    return "vector RMSE" if group == predictand.vector else f"{group[0]} MAE"


def scores(bounds: Bounds, cases: Scored) -> xr.DataArray:
    """By forecast, cases and score. With no raw forecast, the observations' mean is the rival."""
    predictand, observed = bounds.predictand, cases.observed
    made = {place: bounded(bounds, forecast) for place, forecast in cases.forecasts.items()}
    if cases.raw is None:
        sizes = next(iter(made.values()))
        made = {MEAN: np.broadcast_to(np.nanmean(observed, 1)[:, None], observed.shape), **made}
    else:
        sizes, made = cases.raw, {RAW: cases.raw, **made}
    size = np.abs(sizes[predictand.outputs.index(predictand.scalar)])
    subsets = {"all": size >= 0, "strongest 2%": size >= np.nanquantile(size, 1 - STRONG_SHARE)}
    table = np.full((len(made), len(subsets), len(predictand.groups)), np.nan)
    for i, forecast in enumerate(made.values()):
        for k, group in enumerate(predictand.groups):
            each = losses(predictand, group, forecast, observed)
            for j, subset in enumerate(subsets.values()):
                taken = subset & np.isfinite(each)
                if taken.any():
                    mean = np.average(each[taken], weights=cases.weight[taken])
                    table[i, j, k] = np.sqrt(mean) if group == predictand.vector else mean
    names = [score_name(predictand, group) for group in predictand.groups]
    coords = {"forecast": list(made), "cases": list(subsets), "score": names}
    return xr.DataArray(table, coords, list(coords))


def best_bounds(bounds: Bounds, cases: Scored) -> Bounds:
    """A vector that is longer than its speed is shortened, unless it does better to raise the
    speed. That is so where a predictor tells of one component, as the speed cannot follow it."""
    if not (bounds.consistent and bounds.predictand.vector):
        return bounds
    raising = replace(bounds, raises_speed=True)
    shortened, raised = (scores(one, cases).values[1:, 0] for one in (bounds, raising))
    ratios = raised / np.maximum(shortened, 1e-12)
    return raising if np.nanmean(ratios) < 1 - WORTHWHILE else bounds


def verdict(
    bounds: Bounds,
    table: xr.DataArray,
    left_raw: Mapping[str, Sequence[Group]],
    *,
    stays: str,
    advice: str,
) -> list[str]:
    """The table in a few sentences. A loss at the first kind of place is also a warning.

    `left_raw` has, for each kind of place, the groups of outputs that get no correction there.
    `stays` says what they stay at, and `advice` follows any other loss.
    """
    predictand, (rival, *places) = bounds.predictand, table["forecast"].values.tolist()
    gains = 1 - table.values[1:] / np.maximum(table.values[0], 1e-12)
    said = []
    for place, (overall, strongest) in zip(places, gains, strict=True):
        better, raw, worse, worse_when_strong = [], [], [], []
        for group, gain, strong_gain in zip(predictand.groups, overall, strongest, strict=True):
            if group in left_raw.get(place, ()):
                raw.append(" and ".join(group))
            elif gain < NOTICEABLE:
                worse.append(" and ".join(group))
            else:
                better.append(f"{score_name(predictand, group)} by {gain:.1%}")
                if strong_gain < -NOTICEABLE:
                    worse_when_strong.append(
                        f"{score_name(predictand, group)} by {-strong_gain:.1%}"
                    )
        if better:
            said.append(f"At {place} it beats the {rival}: {listing(better)}.")
        if worse_when_strong:
            said.append(f"But in the strongest 2% it loses there: {listing(worse_when_strong)}.")
        kept = f", so those stay at {stays}"
        if _only_shortens(bounds, left_raw.get(place, ())):
            kept += ", but are shortened where they pass the speed"
        for names, outcome in ((raw, kept), (worse, advice)):
            if names:
                said.append(
                    f"At {place} it does not beat the {rival} for {listing(names)}{outcome}."
                )
                if place == places[0]:
                    warn(said[-1])
    return said


def _only_shortens(bounds: Bounds, left_raw: Sequence[Group]) -> bool:
    """Whether a vector that has no correction of its own still follows a corrected speed."""
    predictand, shortens = bounds.predictand, bounds.consistent and not bounds.raises_speed
    return shortens and predictand.vector in left_raw and predictand.scalar_group not in left_raw


def terrain_verdict(table: xr.DataArray) -> str:
    """From the scores of the forecasts "with" and "without" the terrain's terms."""
    scored = table.sel(cases="all")
    change = (scored.sel(forecast="with") / scored.sel(forecast="without") - 1).to_series()
    changes = listing(f"{score} by {share:+.1%}" for score, share in change.items())
    outcome = "helps" if change.mean() < -TERRAIN_GAIN else "does not help"
    return f"The terrain {outcome} at left-out stations: it changes {changes}."
