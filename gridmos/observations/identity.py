"""Which station each row of a table is from."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from gridmos.observations.roles import Table, column_option
from gridmos.tables.sheet import key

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
    rival = None if table.stated("station") == [] or known else _id_column(table, time_columns)
    several = rival and table.sheet.sample().text(rival).nunique() > 1
    if (station := asked or known) and not several:
        table.taken["station"] = (
            f"{station} ({'as --station says' if asked else 'as the file says'})"
        )
        return station
    if rival:
        cause = f"several stations, to judge by '{rival}'" if several else "no known column of ids"
        table.doubts.append((cause, [column_option("station", rival)]))
    else:
        table.doubts.append(
            ("no known column of ids, so it is taken to be of one station", ["--station ID"])
        )
    return ""


def station_in_name(source: str, pattern: str | None) -> str | None:
    """The one id in a file's name that fits `pattern`, made of its groups."""
    if pattern is None:
        return None
    name = PurePosixPath(source).name.upper()
    found = {"".join(m.groups("")) for m in re.finditer(rf"(?<![^\W_]){pattern}(?![^\W_])", name)}
    return found.pop() if len(found) == 1 else None


def _id_column(table: Table, time_columns: list[str]) -> str | None:
    """A column that tells apart the rows of one time, or else is named like a column of ids."""
    sheet = table.sheet
    if not time_columns or sheet.cells.empty:
        return None
    # The first times, with all their rows, wherever in the file those lie.
    time = sheet.each(time_columns, lambda part: range(len(part.cells)))
    top = replace(sheet, cells=sheet.cells[time < 500].head(50_000))
    time = time[time < 500][:50_000]
    repeats = pd.Series(time).duplicated().mean()
    named, separating = [], []
    for name in sheet.cells.columns.difference(list(table.used), sort=False):
        text = top.text(name)
        if (text == "").mean() > 0.1 or text.str.fullmatch(r"-?\d*[.,]\d+|.*\d:\d\d.*").any():
            continue
        if re.search(_ID_WORDS, key(name)) and not re.search("pres|height|elev", key(name)):
            named.append(name)
        left = pd.DataFrame({"time": time, "id": text.to_numpy()}).duplicated().mean()
        is_counter = text.is_unique and text.str.isdigit().all() and len(set(time)) > 1
        if repeats > 0.2 and left < 0.1 * repeats and not is_counter:
            separating.append(name)
    return next(iter([name for name in named if name in separating] + separating + named), None)
