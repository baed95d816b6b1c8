"""A decaying average of a model's errors at its stations, which follows a change in the source.

Each error's weight halves with every half-life of age. With S and W the weighted sums of the
errors and of the weights, and T the days of errors seen, the bias is
S / (W + 1) x (1 - 2^(-T / half-life)). For daily errors that is close to the usual recursion
b <- (1 - w) b + w e from zero, but it does not depend on how the errors are fed in. When no
new errors come, the bias itself halves with every half-life.
"""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.analysis.tuning import Corrections, tune
from gridmos.core.arrays import Array
from gridmos.core.errors import listing, note, warn
from gridmos.core.times import DAY
from gridmos.model.attributes import described
from gridmos.model.dataset import predictand_of, stations_of, texts, with_stations
from gridmos.model.places import station_points

DIM = "running_station"
NEVER = -(2**62)
# What the model keeps, and its value for a station or a lead that is new
STATE = {
    "running_sum": ((DIM, "output"), 0.0),
    "running_weight": ((DIM, "output"), 0.0),
    "running_time": ((DIM,), NEVER),  # the valid time, in seconds, that the weights refer to
    "running_start": ((DIM,), -NEVER),
    "running_through": ((DIM, "running_lead"), NEVER),  # the last valid time folded in
}


def decay(seconds: Array, half_life_days: float) -> Array:
    """What is left of a bias so long after its last error. Errors are due once a day."""
    return np.asarray(0.5 ** (np.maximum(seconds - DAY, 0) / (half_life_days * DAY)))


def share_left(model: xr.Dataset, init: Array) -> Array:
    """How much of the running bias applies to runs that start at these times."""
    if not model.attrs.get("running_decays"):  # it was last updated in format 1
        return np.ones((1, 1))
    since = np.atleast_2d(init) - model["running_time"].values.max()
    return decay(since, model.attrs["running_half_life_days"])


def without_updates(model: xr.Dataset) -> xr.Dataset:
    return model.drop_vars([name for name in model.variables if str(name).startswith("running_")])


def fold_in(
    model: xr.Dataset, errors: pd.DataFrame, stations: pd.DataFrame, half_life_days: float
) -> xr.Dataset:
    """`errors` has `station`, `valid` and `lead` in seconds, and forecast minus observed."""
    known = stations_of(model, DIM)
    fresh = stations[
        stations["station"].isin(errors["station"]) & ~stations["station"].isin(known["station"])
    ]
    listed = (
        pd.concat([known, fresh[known.columns.intersection(fresh.columns)]])
        if len(known)
        else fresh
    )
    leads = np.union1d(model.coords.get("running_lead", []), errors["lead"]).astype(np.int64)
    axes = {
        DIM: listed["station"].to_numpy(str),
        "running_lead": leads,
        "output": texts(model["output"]),
    }
    state = {}
    for name, (dims, blank) in STATE.items():
        state[name] = np.full([len(axes[dim]) for dim in dims], blank)
        if name in model:
            state[name] = (
                model[name].reindex({d: axes[d] for d in dims}, fill_value=blank).values.copy()
            )
    station = pd.Index(axes[DIM]).get_indexer(errors["station"])
    lead, valid = np.searchsorted(leads, errors["lead"]), errors["valid"].to_numpy()
    new = valid > state["running_through"][station, lead]
    if not new.all():
        note(
            f"{(~new).sum()} errors are no later than those already folded in, and change nothing."
        )
    if not new.any():
        return model
    station, lead, valid = station[new], lead[new], valid[new]
    values = errors.reindex(columns=axes["output"]).to_numpy(float)[new]
    before = state["running_time"].copy()
    np.maximum.at(state["running_time"], station, valid)
    np.maximum.at(state["running_through"], (station, lead), valid)
    np.minimum.at(state["running_start"], station, valid)
    now, half_life = state["running_time"], half_life_days * DAY
    weights = np.isfinite(values) * 0.5 ** ((now[station] - valid) / half_life)[:, None]
    for name, added in (
        ("running_sum", np.nan_to_num(values) * weights),
        ("running_weight", weights),
    ):
        state[name] *= 0.5 ** ((now - before) / half_life)[:, None]
        np.add.at(state[name], station, added)
    seen = 1 - 0.5 ** ((now - state["running_start"] + DAY) / half_life)
    seen *= decay(now.max() - now, half_life_days)  # at stations that have fallen silent
    bias = state["running_sum"] / (state["running_weight"] + 1) * seen[:, None]
    updated = with_stations(without_updates(model), listed, DIM).assign_coords(running_lead=leads)
    updated = updated.assign({name: (STATE[name][0], values) for name, values in state.items()})
    updated["running_bias"] = (DIM, "output"), bias
    note(f"Folded in {new.sum()} errors at {np.unique(station).size} stations.")
    return described(_analysed(updated, listed)).assign_attrs(
        running_half_life_days=half_life_days, running_decays=1
    )


def _analysed(model: xr.Dataset, stations: pd.DataFrame) -> xr.Dataset:
    """Choose anew how the biases are carried to other places."""
    groups, sets = predictand_of(model).groups, []
    for group in groups:
        bias = model["running_bias"].sel(output=list(group)).values[:, None, None]
        weight = 1 + model["running_weight"].sel(output=group[0]).values[:, None, None, None]
        sets.append(Corrections(np.ones(len(bias), bool), bias, weight, weight * bias))
    tuned = tune(station_points(stations), sets, [1.0] * len(sets))
    if not tuned.accepted.all():
        warn(
            f"The running biases of {listing(stations['station'][~tuned.accepted])} fail the buddy "
            "check, and are not spread to other places."
        )
    ratio = {name: r for group, r in zip(groups, tuned.ratios, strict=True) for name in group}
    return model.assign(
        running_analysed=(DIM, tuned.accepted.astype(np.int8)),
        running_error_ratio=("output", [ratio.get(o, np.inf) for o in texts(model["output"])]),
        running_scale=("scale", list(astuple(tuned.scales))),
    )
