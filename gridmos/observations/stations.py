"""Station lists, from any producer, or from the positions in rows of observations."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.model.heights import HEIGHT_COLUMN
from gridmos.observations import advice, archives, clock, places
from gridmos.observations.identity import station_in_name
from gridmos.observations.layouts import Layout, Layouts
from gridmos.observations.options import Options, Reading, options_of
from gridmos.observations.roles import Table, open_table
from gridmos.observations.sources import Sources, expanded
from gridmos.runtime.outages import retried
from gridmos.tables.containers import TableFile
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import Sheet

SAME_PLACE = 0.02  # degrees, about 2 km
_COLUMNS = ["station", "lat", "lon", "elev_m", "name"]
_FILL_VALUES = ("-999", "-999.9", "-9999")


def read_stations(source: Sources, **reading: Unpack[Reading]) -> pd.DataFrame:
    """Read a list of stations and their positions.

    A file of observations whose rows give positions serves too. Stations with no position, or an
    impossible one, are left out with a warning.

    Parameters
    ----------
    source
        A file or URL, a DataFrame or a Dataset, or a list of those.
    columns
        Which header holds ``station``, ``lat``, ``lon``, ``elevation``, ``name`` or ``region``,
        as in ``{"station": "Code", "elevation": "Z"}``.
    missing
        The file's own mark for a missing value, or a list of them.
    layout
        The name of a shipped layout, or a layout file of your own. By default the header tells.
    elevation_units
        Such as ``"ft"``. By default as the header or the cell says, and otherwise metres.
    encoding
        Of text that is not Unicode, such as ``"cp932"``. By default Windows-1252.
    station
        The id for a file that holds one station and does not name it.
    units, speed_units, direction_units, timezone, date_order, month
        Accepted so that one set of keywords can serve `read_observations` too. They are not used.

    Returns
    -------
    pandas.DataFrame
        ``station``, ``lat``, ``lon`` (-180 to 180), ``elev_m`` (NaN if unknown), ``name`` and any
        ``region``, in the order of the file. Further columns of numbers are kept under their names.
        An anemometer's or a hub's height above ground becomes ``height_m``.

    Examples
    --------
    >>> list(gridmos.read_stations("stations.csv"))[:5]
    ['station', 'lat', 'lon', 'elev_m', 'name']
    >>> masts = pd.DataFrame({"Code": ["A1"], "lat": [40.5], "lon": ["104.6 W"], "Z": ["1000 ft"]})
    >>> gridmos.read_stations(masts, columns={"station": "Code", "elevation": "Z"}).iloc[:, :4]
      station   lat    lon  elev_m
    0      A1  40.5 -104.6   304.8
    """
    items = expanded(source, "a station list")
    options = replace(options_of(reading), several=len(items) > 1)
    choices = Layouts(options, stations=True)
    lists = [retried(partial(_read, item, choices, options)) for item in items]
    if len(lists) == 1:
        return lists[0]
    return _one_row_each(pd.concat(lists), "the station lists", may_move=False)


def _read(item: Any, choices: Layouts, options: Options) -> pd.DataFrame:
    if not isinstance(item, str):
        is_own = list(getattr(item, "columns", ()))[:5] == _COLUMNS
        if is_own and options.shared:  # it has been read, and the options are for other files
            options = replace(options, layout=(), elevation_units=None, several=True)
            choices = Layouts(options, stations=True)
        return _stations(open_table(item, "the station list", choices, options))
    file = TableFile(item, options.encoding)
    with file.minding_encoding():
        return _stations(_table(file, choices, options))


def _table(file: TableFile, choices: Layouts, options: Options) -> Table:
    if re.search(f"^{archives.ISD_LINE}", file.head[:20_000], re.MULTILINE):
        return Table(archives.isd_positions(file.text(), file.path), Layout(), options)
    table = open_table(file, file.path, choices, options)
    if "lat" in table.sheet.facts and not table.column("lat"):  # one station, above the header
        facts = {name: text for name, text in table.sheet.facts.items() if name != "station"}
        table.sheet = replace(table.sheet, cells=table.sheet.cells.assign(**facts))
        table.layout = table.layout.model_copy(
            update={"columns": table.layout.columns | {"elevation": ["elev_m", "elev_ft"]}}
        )
    return table


def _stations(table: Table) -> pd.DataFrame:
    sheet, ids = table.sheet, _ids(table)
    names = {axis: table.column(axis) for axis in ("lat", "lon")}
    for axis, name in names.items():
        if name is None:
            table.lack(axis, [n for n in sheet.cells if re.search(places.LIKELY[axis], n.lower())])
    elevation = table.column("elevation")
    texts = {role: name for role in ("name", "region") if (name := table.column(role))}
    advice.settle(table, lambda trial, _: not _stations(trial).empty)
    lat, lon = places.positions(table, str(names["lat"]), str(names["lon"]))
    columns = {
        "station": ids,
        "lat": lat,
        "lon": lon,
        "elev_m": places.elevations(table, elevation),
    }
    columns |= {"name": ""} | {role: sheet.text(name) for role, name in texts.items()}
    table.used.update(texts.values())
    has_reports = bool(
        clock.time_columns(Table(sheet, table.layout, Options())) or sheet.find(("year",))
    )
    if not has_reports:
        if (heights := places.heights_above_ground(table, elevation)) is not None:
            columns[HEIGHT_COLUMN] = heights
        columns |= {name: one for name, one in _other_numbers(table).items() if name not in columns}
    table.summarise()
    stations = pd.DataFrame(columns, index=sheet.cells.index)
    return _one_row_each(_placed(stations, sheet), sheet.source, may_move=has_reports)


def _ids(table: Table) -> pd.Series | str:
    sheet = table.sheet
    usaf, wban = sheet.find(("usaf",)), sheet.find(("wban",))
    if usaf and wban and not (sheet.find(("station",)) or table.stated("station")):
        table.take("station", [usaf, wban])  # joined, as in ISD's data files
        return sheet.ids(usaf).str.zfill(6) + sheet.ids(wban).str.zfill(5)
    name = table.column("station")
    if name and (
        table.stated("station") or len(sheet.cells) < 2 or (sheet.text(name) == "").mean() <= 0.5
    ):
        table.take("station", [name])
        return sheet.ids(name)
    distinct = [
        name
        for name in sheet.cells.columns
        if (text := sheet.text(name)).is_unique and not text.str.fullmatch(r"-?\d*[.,]\d+|").any()
    ]
    own = sheet.facts.get("station") or station_in_name(sheet.source, table.layout.file_name)
    is_one = all(sheet.text(name).nunique() == 1 for name in filter(None, [table.column("lat")]))
    if is_one and (station := table.options.station or own):
        return station
    table.lack("station", distinct[:1])
    return ""


def _other_numbers(table: Table) -> dict[str, Array]:
    """The further columns that hold numbers, which may serve as predictors."""
    found: dict[str, Array] = {}
    for name in table.sheet.cells.columns.difference(list(table.used), sort=False):
        with suppress(InputError):
            values = numbers(table.sheet, name, missing=(*table.missing, *_FILL_VALUES))
            found |= {} if np.isnan(values).all() else {name: values}
    return found


def _placed(stations: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """The rows with a position. Archives write 0, 0 for an unknown one."""
    position = stations[["lat", "lon"]]
    placed = position.notna().all(axis=1) & (position != 0).any(axis=1)
    if (nameless := placed & (stations["station"] == "")).any():
        cause = f"{sheet.place(nameless)} has a position but no station id"
        if nameless.sum() > (len(stations) > 1) + len(stations) // 10:
            raise InputError(
                f"{cause}. Add one, or name another column with --column station=HEADER"
            )
        warn(f"{cause}. Such rows were left out: {nameless.sum():,} in all.")
        stations, placed = stations[~nameless], placed[~nameless]
    if not placed.any():
        raise InputError(
            f"{sheet.source} has no station with a position (0, 0 counts as none). Add lat and lon."
        )
    ids = stations["station"]
    if len(lost := ids[~ids.isin(ids[placed])].unique()):
        warn(f"{sheet.source}: left out {len(lost):,} stations with no position: {listing(lost)}.")
    return stations[placed]


def _one_row_each(stations: pd.DataFrame, source: str, *, may_move: bool) -> pd.DataFrame:
    groups = stations.groupby("station", sort=False)
    spread = groups[["lat", "lon"]].max() - groups[["lat", "lon"]].min()
    if len(moved := spread.index[(spread > SAME_PLACE).any(axis=1)]):
        cause = f"{source} gives more than one position for {listing(moved)}"
        if not may_move:
            raise InputError(f"{cause}. Keep one row for each station.")
        warn(f"{cause}. The last was taken.")
    if HEIGHT_COLUMN in stations and (several := groups[HEIGHT_COLUMN].nunique() > 1).any():
        warn(
            f"{source} gives more than one height for {listing(several.index[several])}. The last "
            "was taken. Give each height a station id of its own."
        )
    if not may_move and len(spread) < len(stations):
        note(f"{source}: dropped {len(stations) - len(spread):,} repeated stations")
    return groups.last().reset_index()
