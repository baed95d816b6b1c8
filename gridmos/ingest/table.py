"""A table of predictors that are already at stations, as model input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.core.times import HOUR, span
from gridmos.ingest.inputs import as_paths
from gridmos.ingest.selection import Selection
from gridmos.ingest.sources import Source, load_source, matching_source
from gridmos.ingest.vocabulary import FIELD, Unpacking, unit_of
from gridmos.predictors.names import canonical, factors
from gridmos.storage.files import PathLike
from gridmos.tables.table import read_table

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


def open_table(
    inputs: PathLike | Sequence[PathLike] | pd.DataFrame, selection: Selection
) -> PredictorTable:
    if isinstance(inputs, pd.DataFrame):
        name, frame = "the table", inputs
    else:
        paths = as_paths(inputs)
        name, frame = listing(paths, 2), pd.concat(map(read_table, paths), ignore_index=True)
    if lacking := [key for key in KEYS[:3] if key not in frame]:
        raise InputError(f"{name} has no column {listing(lacking)}. Give the output of extract.")
    keys = [key for key in KEYS if key in frame and key != "valid_time"]
    if (twice := frame.duplicated(keys)).any():
        first = ", ".join(map(str, frame.loc[twice, keys].iloc[0]))
        raise InputError(
            f"{name} has {twice.sum()} repeated rows, as for {first}. Keep one of each."
        )
    init = pd.DatetimeIndex(frame["init_time"]).to_numpy("datetime64[s]").astype(np.int64)
    lead = np.rint(frame["lead_hours"].to_numpy(float) * HOUR).astype(np.int64)
    member = frame["member"].to_numpy(np.int64) if "member" in frame else 0 * lead
    if not (taken := selection.takes(init, lead, member)).any():
        held = f"runs from {span(init)}" if len(frame) else "no rows"
        raise InputError(
            f"{name} holds {held}, and none of those asked for. Change --period, --init or --leads."
        )
    if selection.source is None:
        chosen, source = matching_source(name, list(frame.columns), {})
        if chosen:
            note(f"Using source catalog '{chosen}': {source.description}.")
    else:
        source = load_source(selection.source)
    origin = {key: frame.attrs[key] for key in ORIGIN if key in frame.attrs}
    return PredictorTable(
        name,
        frame["station"].to_numpy(str)[taken],
        init[taken],
        lead[taken],
        member[taken],
        "member" in frame,
        _columns(frame[taken], source, name),
        origin | ({"source_model": source.model} if source.model else {}),
    )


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
