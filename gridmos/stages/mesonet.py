"""Station lists and ASOS observations from the Iowa Environmental Mesonet."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import DAY, span
from gridmos.ingest.selection import Leads, numbers, parse_period
from gridmos.observations import read_observations, read_stations
from gridmos.storage.files import PathLike, locate
from gridmos.tables.output import check_table_output, saved

if TYPE_CHECKING:
    from gridmos.ingest.live.mesonet import Mesonet

STATION_ID = r"[A-Z0-9_]{3,4}"


def fetch_mesonet(
    *,
    networks: Sequence[str] = (),
    stations: Sequence[str] = (),
    period: str | None = None,
    hours: Leads | None = None,
    out: PathLike | None = None,
    stations_out: PathLike | None = None,
    overwrite: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Fetch airport weather stations and their reports from the Iowa Environmental Mesonet.

    Parameters
    ----------
    networks
        Whole networks, such as ``"IA_ASOS"``.
    stations
        Only these, from `networks` or else from every station that is online. ``KDSM`` and ``DSM``
        mean the same.
    period
        ``"FROM/TO"``, both days included. Without it, only the station list is fetched.
    hours
        Keep only the reports within half an hour of these UTC hours, given as numbers or as
        ``"0-18/6"``. It keeps the table of a large network small.
    out
        A table file for the reports.
    stations_out
        A table file for the station list.
    overwrite
        Replace those files if they exist.

    Returns
    -------
    stations : pandas.DataFrame
        As `read_stations` gives them.
    observations : pandas.DataFrame or None
        As `read_observations` gives them, with wind, gust and sea-level pressure.

    Examples
    --------
    This one needs the network.

    >>> stations, reports = gridmos.fetch_mesonet(
    ...     networks=["IA_ASOS"], period="2025-06-01/2025-06-07"
    ... )  # doctest: +SKIP
    """
    from gridmos.ingest.live.mesonet import Mesonet
    from gridmos.ingest.live.services import mesonet_service
    from gridmos.runtime import clock

    networks = _names(networks, r"[A-Z0-9_]+", "--network", "IA_ASOS")
    stations = _names(stations, STATION_ID, "--station", "DSM")
    if not networks and not stations:
        raise InputError("No stations were named. Give --network IA_ASOS, or --station DSM.")
    if out is not None and period is None:
        raise InputError(f"{out} is for observations, which need --period FROM/TO. Give one.")
    if out is not None and stations_out is not None and locate(out) == locate(stations_out):
        raise InputError(f"--out and --stations-out are both {out}. Give two names.")
    bounds = None if period is None else _until(parse_period(period), int(clock.now()))
    kept = [] if hours is None else numbers(hours, "--hours")
    if not all(0 <= hour < 24 for hour in kept):
        raise InputError(f"--hours '{hours}' are not all hours of a day. Give 0 to 23.")
    for path in (out, stations_out):
        check_table_output(path, overwrite=overwrite)
    mesonet = Mesonet(mesonet_service())
    listed = _listed(mesonet, networks or [mesonet.service.all_online], stations)
    listed = _open_during(listed, bounds) if bounds else listed
    listed = read_stations(listed.drop(columns=["begin", "end"]))
    observations = _observations(mesonet, listed["station"], bounds, kept) if bounds else None
    if observations is not None:
        saved(observations, out, overwrite=overwrite)
    return saved(listed, stations_out, overwrite=overwrite), observations


def _names(given: Sequence[str], pattern: str, option: str, example: str) -> list[str]:
    text = given if isinstance(given, str) else ",".join(given)
    names = list(dict.fromkeys(text.upper().replace(",", " ").split()))
    if bad := [name for name in names if not re.fullmatch(pattern, name)]:
        raise InputError(f"{option} '{bad[0]}' is not a Mesonet name. Write it as {example}.")
    return names


def _until(bounds: tuple[int, int], now: int) -> tuple[int, int]:
    if bounds[0] > now:
        raise InputError(f"--period starts at {span(bounds[:1])}, in the future. Change it.")
    return bounds[0], min(bounds[1], now + 1)


def _listed(mesonet: Mesonet, networks: Sequence[str], stations: Sequence[str]) -> pd.DataFrame:
    lists = pd.concat([mesonet.network(name) for name in networks], ignore_index=True)
    if not stations:
        return lists
    known = set(lists["station"])
    ids = {name: name if name in known else re.sub("^K(?=...)", "", name) for name in stations}
    if unknown := [name for name, one in ids.items() if one not in known]:
        raise InputError(
            f"The Mesonet's list {listing(networks)} has no station {listing(unknown)}. Check the "
            "id, or name its --network, which also lists stations that have closed."
        )
    if renamed := [f"{name} is {one}" for name, one in ids.items() if name != one]:
        note(f"In the Mesonet and in these tables, {listing(renamed)}.")
    return lists[lists["station"].isin(ids.values())]


def _open_during(listed: pd.DataFrame, bounds: tuple[int, int]) -> pd.DataFrame:
    """Archive dates may be local ones, so a day is allowed on each side."""
    first, last = span([bounds[0] - DAY])[:10], span([bounds[1] + DAY])[:10]
    closed = (listed["begin"] > last) | ((listed["end"] != "") & (listed["end"] < first))
    names = listing(listed["station"][closed])
    if closed.all():
        raise InputError(f"The Mesonet's archives of {names} lie outside --period. Change it.")
    if closed.any():
        note(f"Left out, as their archives lie outside the period: {names}.")
    return listed[~closed]


def _observations(
    mesonet: Mesonet, ids: pd.Series, bounds: tuple[int, int], hours: Sequence[float]
) -> pd.DataFrame:
    from gridmos.ingest.live.mesonet import COLUMNS, near_hours

    (start, end), valid = bounds, ids.str.fullmatch(STATION_ID)
    if not valid.all():
        warn(f"The ASOS service does not take the ids {listing(ids[~valid])}: they get no reports.")
    pieces = mesonet.reports(list(ids[valid]), range(start // DAY * DAY, end, DAY))
    pieces = (near_hours(piece, hours) if hours else piece for piece in pieces)
    rows = pd.read_csv(
        io.BytesIO("".join([",".join(COLUMNS) + "\n", *pieces]).encode()),
        dtype={"station": "str", "valid": "str"},
        keep_default_na=False,
        na_values=dict.fromkeys(COLUMNS[2:], ("", "M", "null")),
    )
    first, last = (span([t]).replace("T", " ") for t in (start, end - 1))
    rows = rows[rows["valid"].str[:16].between(first, last)]
    if rows.empty:
        raise InputError(
            f"{mesonet.service.root} has no reports from {listing(ids)} for "
            f"{span([start, end - 1])}. Change --period, or the stations."
        )
    observations = read_observations(rows.rename(columns={"mslp": "mslp_hpa"}), timezone="UTC")
    if len(silent := ids[valid & ~ids.isin(observations["station"])]):
        note(f"No reports in the period from {listing(silent)}.")
    return observations
