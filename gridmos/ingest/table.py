"""A table of predictors that are already at stations, as model input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import AbsentInput, InputError, listing, note, quietly
from gridmos.core.times import HOUR, span
from gridmos.ingest.selection import Selection
from gridmos.ingest.sources import Source, load_source, matching_source
from gridmos.ingest.vocabulary import FIELD, Unpacking, unit_of
from gridmos.predictors.frames import Frames, Request
from gridmos.predictors.names import Predictor, canonical, factors, ingredients
from gridmos.tables.table import has_repeats, read_table

KEYS = ("station", "init_time", "lead_hours", "valid_time", "member")
ORIGIN = ("source_model", "source_spacing_km", "height_1000")


@dataclass(frozen=True, eq=False)
class PredictorTable:
    """Columns are float32 in working units, under the names of their predictors."""

    name: str
    station: Array
    init: Array
    lead: Array
    member: Array
    ensemble: bool
    columns: dict[str, Array]
    origin: dict[str, Any]
    own_units: dict[str, str]  # of the user's own columns, where the table states them
    # Of some predictors, those that are a column at other times, as `my_index:change6h` is
    at_other_times: Callable[[list[Predictor]], dict[str, Array]]


def open_table(inputs: Any, selection: Selection) -> PredictorTable:
    """From paths, DataFrames or Datasets."""
    given = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    paths = [one for one in given if not isinstance(one, pd.DataFrame | xr.Dataset)]
    frames = [_frame(one) for one in given]
    name = listing(paths, 2) if paths else "the table"
    frame = pd.concat(frames, ignore_index=True) if frames[1:] else frames[0]
    if lacking := [key for key in KEYS[:3] if key not in frame]:
        raise InputError(f"{name} has no column {listing(lacking)}. Give the output of extract.")
    keys = [key for key in KEYS if key in frame and key != "valid_time"]
    if has_repeats(frame, keys):
        twice = frame.duplicated(keys)
        first = ", ".join(map(str, frame.loc[twice, keys].iloc[0]))
        raise InputError(
            f"{name} has {twice.sum()} repeated rows, as for {first}. Keep one of each."
        )
    init = pd.DatetimeIndex(frame["init_time"]).to_numpy("datetime64[s]").view(np.int64)
    lead = np.rint(frame["lead_hours"].to_numpy(float) * HOUR).astype(np.int64)
    member = frame["member"].to_numpy(np.int64) if "member" in frame else np.zeros(len(lead), int)
    if not (taken := selection.takes(init, lead, member)).any():
        held = f"runs from {span(init)}" if len(frame) else "no rows"
        raise AbsentInput(
            f"{name} holds {held}, and none of those asked for. Change --period, --init or --leads."
        )
    if selection.source is None:
        chosen, source = matching_source(name, list(frame.columns), {})
        if chosen:
            note(f"Using source catalog '{chosen}': {source.description}.")
    else:
        source = load_source(selection.source)
    origin = {key: frame.attrs[key] for key in ORIGIN if key in frame.attrs}
    rows = slice(None) if taken.all() else taken  # a slice makes no copies
    columns = _columns(frame[rows], source, name)
    station, ids = pd.factorize(frame["station"], use_na_sentinel=False)
    row_keys = station, member, init, lead
    units = frame.attrs.get("units") or {}
    return PredictorTable(
        name,
        ids.to_numpy(str).astype(object)[station[rows]],
        init[rows],
        lead[rows],
        member[rows],
        "member" in frame,
        columns,
        origin | ({"source_model": source.model} if source.model else {}),
        {p.quantity: units[p.quantity] for p in ingredients(columns, "own") if p.quantity in units},
        partial(_at_other_times, frame, row_keys, taken, source, name),
    )


def _frame(given: Any) -> pd.DataFrame:
    if not isinstance(given, xr.Dataset):
        return given if isinstance(given, pd.DataFrame) else read_table(given)
    frame = given.to_dataframe().reset_index(drop=len(given.dims) == 1 and not given.indexes)
    units = {
        str(k): one.attrs["units"] for k, one in given.data_vars.items() if "units" in one.attrs
    }
    frame.attrs = given.attrs | {"units": units}
    return frame


def _at_other_times(
    frame: pd.DataFrame,
    keys: tuple[Array, ...],
    taken: Array,
    source: Source,
    path: str,
    predictors: list[Predictor],
) -> dict[str, Array]:
    """Those whose last modifiers look only at other rows of the same station and member."""
    with quietly():
        columns, found = _columns(frame, source, path), {}
    rows, (station, member, init, lead) = pd.MultiIndex.from_arrays(keys), (k[taken] for k in keys)

    @cache
    def rows_at(later_run: int, later_lead: int) -> Array:
        there = pd.MultiIndex.from_arrays([station, member, init + later_run, lead + later_lead])
        return np.asarray(rows.get_indexer(there))

    def load(request: Request) -> Array:
        padded = np.append(columns[request.field], np.float32(np.nan))
        return np.asarray(padded[rows_at(request.run, request.lead)])

    for predictor in predictors:
        for k in reversed(range(len(predictor.modifiers))):
            if not predictor.modifiers[k].in_time:
                break
            if (base := str(replace(predictor, modifiers=predictor.modifiers[:k]))) in columns:
                moved = Predictor("own", base, "", predictor.modifiers[k:])
                found[str(predictor)] = moved.on_grid(Frames(cast(Any, None), columns, load))
                break
    return found


def _columns(frame: pd.DataFrame, source: Source, path: str) -> dict[str, Array]:
    columns = {}
    for name in (str(name) for name in frame.columns if name not in KEYS):
        if not pd.api.types.is_numeric_dtype(frame[name]):
            note(f"{path}: column '{name}' is not numeric, so it is not a predictor.")
            continue
        values, entry = frame[name].to_numpy(np.float32, copy=True), source.entry(name, path)
        term = canonical(entry.field or name, columns=True)
        if FIELD.fullmatch(term):
            fills = () if entry.fill_value is None else (entry.fill_value,)
            units = entry.units or unit_of(term)
            values = Unpacking.of(f"{path}: '{name}'", term, units, fills=fills)(values)
        columns[term] = values
    for name in list(columns):
        first, *others = factors(name, columns=True)
        if not others and first.kind == "gridded" and first.quantity in ("u", "geostrophic_u"):
            v, speed = (str(first.sibling(part)) for part in ("v", "speed"))
            linear = all(m.smooths_fields or m.offset_hours is not None for m in first.modifiers)
            if linear and v in columns and speed not in columns:
                columns[speed] = np.hypot(columns[name], columns[v])
    return columns
