"""Which station each row of a table is from."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

import pandas as pd

from gridmos.observations.clock import CLOCK_WORDS
from gridmos.observations.roles import Doubt, Table
from gridmos.tables.sheet import Sheet, key

_ID_WORDS = r"station|stn|^sta$|sta$|site|poste|estacion|stazione|location|buoy|mast|logger"


def row_stations(table: Table, time_columns: list[str]) -> pd.Categorical | str:
    """The ids in a column; or one id, from the user, the lines above or the file name."""
    if name := table.column("station"):
        table.take("station", [name])
        return table.sheet.coded_ids(name)
    asked = table.options.station
    known = table.sheet.facts.get("station") or station_in_name(
        table.source, table.layout.file_name
    )
    rivals = [] if table.stated("station") == [] or known else _id_columns(table, time_columns)
    several = rivals and table.sheet.sample().text(rivals[0]).nunique() > 1
    if (station := asked or known) and not several:
        whose = "as --station says" if asked else "as the file says"
        table.taken["station"] = f"{station} ({whose})"
        return station
    if several:
        doubt = Doubt("station", f"several stations, to judge by '{rivals[0]}'", rivals)
    elif rivals:
        doubt = Doubt("station", "no known column of ids", rivals)
    else:
        cause = "no known column of ids, so it is taken to be of one station"
        doubt = Doubt("station", cause, blank="--station ID")
    table.doubts.append(doubt)
    return ""


def station_in_name(source: str, pattern: str | None) -> str | None:
    """The one id in a file's name that fits `pattern`, made of its groups."""
    if pattern is None:
        return None
    name = PurePosixPath(source).name.upper()
    found = {"".join(m.groups("")) for m in re.finditer(rf"(?<![^\W_]){pattern}(?![^\W_])", name)}
    return found.pop() if len(found) == 1 else None


def is_named_as_id(header: str) -> bool:
    return bool(re.search(_ID_WORDS, key(header))) and not re.search(
        "pres|height|elev", key(header)
    )


def _id_columns(table: Table, time_columns: list[str]) -> list[str]:
    """The columns that tell apart the rows of one time, then those named like a column of ids."""
    sheet = table.sheet
    if not time_columns or sheet.cells.empty:
        return []
    # The first times, with all their rows, wherever in the file those lie.
    time = sheet.each(time_columns, lambda part: range(len(part.cells)))
    top = sheet.rows(time < 500).rows(slice(50_000))
    time = time[time < 500][:50_000]
    repeats = pd.Series(time).duplicated().mean()
    named, separating = [], []
    for name in sheet.cells.columns.difference(list(table.used), sort=False):
        text = top.text(name)
        if (text == "").mean() > 0.1 or text.str.fullmatch(r"-?\d*[.,]\d+|.*\d:\d\d.*").any():
            continue
        if is_named_as_id(name):
            named.append(name)
        elif re.search(CLOCK_WORDS, key(name)):
            continue
        left = pd.DataFrame({"time": time, "id": text.to_numpy()}).duplicated().mean()
        is_counter = text.is_unique and text.str.isdigit().all() and len(set(time)) > 1
        if repeats > 0.2 and left < 0.1 * repeats and not is_counter:
            separating.append(name)
    # A measurement may tell the rows apart too, but it takes more values than there are stations.
    separating.sort(key=lambda name: (name not in named, *_variety(top, name)))
    return list(dict.fromkeys(separating + named))


def _variety(sheet: Sheet, column: str) -> tuple[int, bool]:
    text = sheet.text(column)
    return text.nunique(), bool(text.str.isdigit().all())
