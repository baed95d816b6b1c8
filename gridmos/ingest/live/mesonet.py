"""The Iowa Environmental Mesonet's two services, asked at the pace and size that it allows."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import pandas as pd

from gridmos.core.errors import GridmosError, InputError
from gridmos.core.times import DAY, HOUR
from gridmos.ingest.live.services import MesonetService
from gridmos.runtime import clock
from gridmos.runtime.parallel import progress
from gridmos.storage import cache, http

COLUMNS = ("station", "valid", "drct", "sknt", "gust", "mslp")
STATION_DAY_BYTES = 1400  # 35 reports of 40 characters
_ASKED = {
    "data": COLUMNS[2:],
    "tz": "UTC",
    "format": "onlycomma",
    "missing": "empty",
    "report_type": (3, 4),  # routine and special, without the five-minute reports
}


@dataclass
class Mesonet:
    service: MesonetService
    last_answer: float = 0.0

    def network(self, name: str) -> pd.DataFrame:
        """A network's stations, and the first and last dates of each one's archive, or ""."""
        url = f"{self.service.root}/{self.service.network_path.format(network=name)}"
        remedy = "Check the network's name, such as IA_ASOS."
        try:
            rows = [_station(one) for one in json.loads(self._get(url))["features"]]
        except http.NotFound as error:
            raise InputError(f"{url} does not exist (404). {remedy}") from error
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise GridmosError(f"{url} is not a GeoJSON station list. Try later.") from error
        if not rows:
            raise InputError(f"{url} lists no stations. {remedy}")
        return pd.DataFrame(rows)

    def reports(self, stations: Sequence[str], days: Sequence[int]) -> Iterator[str]:
        """Rows of `COLUMNS`, in pieces, for the days that start at these seconds."""
        size, ids = self.service.stations_per_request, sorted(stations)
        groups = [ids[start : start + size] for start in range(0, len(ids), size)]
        spans, kept = [], list[Path]()
        for group in groups:
            cached = {day: path for day in days if cache.has(path := self._copy(group, day))}
            kept += cached.values()
            spans += [(group, one) for one in stretches([d for d in days if d not in cached])]
        expected = STATION_DAY_BYTES * sum(len(group) * len(stretch) for group, stretch in spans)
        if expected >= cache.NOTABLE // 10:
            cache.make_room(expected, f"reports, by estimate, in {len(spans)} requests")
        yield from (path.read_text("utf-8") for path in kept)
        progress.get()("Fetching observations", 0, len(spans))
        for done, (group, stretch) in enumerate(spans, 1):
            yield from self._fetch(group, stretch)
            progress.get()("Fetching observations", done, len(spans))

    def _fetch(self, stations: Sequence[str], days: Sequence[int]) -> Iterator[str]:
        settled = clock.now() - self.service.settled_after_hours * HOUR
        times = {"sts": f"{_date(days[0])}T00:00Z", "ets": f"{_date(days[-1] + DAY)}T00:00Z"}
        query = urlencode({"station": ",".join(stations)} | times | _ASKED, True, safe=",:")
        url = f"{self.service.root}/{self.service.reports_path}?{query}"
        by_date = rows_by_date(self._get(url, whole_lines=True), url)
        if strays := sorted(set(by_date) - set(map(_date, days))):
            raise GridmosError(f"{url} sent reports dated {strays[0]!r}, not asked for. Try later.")
        for day in days:
            rows = by_date.get(_date(day), "")
            if rows and day + DAY <= settled:  # an empty day may be an outage, and be filled in
                with cache.new_entry(self._copy(stations, day)) as draft:
                    draft.write_text(rows, "utf-8")
            yield rows

    def _copy(self, stations: Sequence[str], day: int) -> Path:
        key = hashlib.sha256(repr((self.service.root, stations, _ASKED)).encode()).hexdigest()
        return cache.cache_folder() / "mesonet" / key[:24] / f"{_date(day)}.csv"

    def _get(self, url: str, *, whole_lines: bool = False) -> str:
        def read(answer: Any) -> str:
            if whole_lines and not answer.content.endswith(b"\n"):
                raise http.Incomplete
            return str(answer.content.decode(errors="replace"))

        gap = self.service.seconds_between_requests
        if (wait := min(self.last_answer + gap - clock.now(), gap)) > 0:
            clock.sleep(wait)
        try:
            return http.request(url, read)
        finally:
            self.last_answer = clock.now()


def near_hours(rows: str, hours: Sequence[float]) -> str:
    """The rows of `COLUMNS` that lie within half an hour of these UTC hours."""
    clocks = _clock_times(tuple(hours))
    return "".join(row for row in rows.splitlines(True) if row.split(",", 2)[1][11:16] in clocks)


@lru_cache(maxsize=1)
def _clock_times(hours: tuple[float, ...]) -> set[str]:
    minutes = {(round(hour * 60) + off) % 1440 for hour in hours for off in range(-30, 31)}
    return {f"{minute // 60:02}:{minute % 60:02}" for minute in minutes}


def stretches(days: Sequence[int]) -> list[list[int]]:
    """Sorted days, grouped so that each group is unbroken and within one calendar month."""
    groups = groupby(enumerate(days), lambda at: (at[1] // DAY - at[0], _date(at[1])[:7]))
    return [[day for _, day in group] for _, group in groups]


def rows_by_date(text: str, url: str) -> dict[str, str]:
    """An answer's rows as `COLUMNS`. Gust and pressure are left empty if the service omits them."""
    header, *lines = [line for line in text.splitlines() if line and line[0] != "#"] or [""]
    names = header.split(",")
    if not set(names) >= set(COLUMNS[:4]):
        raise GridmosError(f"{url} sent {header[:80]!r}, not a table of winds. Try later.")
    found: dict[str, list[str]] = defaultdict(list)
    for line in lines:
        if len(cells := line.split(",")) != len(names):
            raise GridmosError(f"{url} sent {line[:80]!r} among its reports. Try later.")
        row = dict(zip(names, cells, strict=True))
        found[row["valid"][:10]].append(",".join(row.get(name, "") for name in COLUMNS) + "\n")
    return {date: "".join(rows) for date, rows in found.items()}


def _station(feature: dict[str, Any]) -> dict[str, Any]:
    said = feature["properties"]
    lon, lat = feature["geometry"]["coordinates"][:2]
    elevation = said["elevation"]
    return {
        "station": str(feature["id"]),
        "lat": float(lat),
        "lon": float(lon),
        "elev_m": float("nan" if elevation is None else elevation),
        "name": said["sname"] or "",
        "begin": (said.get("archive_begin") or "")[:10],
        "end": (said.get("archive_end") or "")[:10],
    }


def _date(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).date().isoformat()
