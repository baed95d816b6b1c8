"""The index beside a GRIB file: which field lies in which bytes."""

from __future__ import annotations

import hashlib
import json
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from gridmos.core.errors import InputError
from gridmos.core.times import DAY, HOUR, Case
from gridmos.ingest.grib.reading import level_name
from gridmos.ingest.selection import parse_time
from gridmos.ingest.sources import Entry, recognise
from gridmos.ingest.winds import GUST
from gridmos.storage import http

Level = tuple[str | None, int]  # its name, and its rank among the layers of that name
_NCEP_LINE = re.compile(r"\d+(?:\.([1-9]\d*))?:(\d+):d=(\d{10}):([^:]*):([^:]*):([^:]*):?(.*)")
_SECONDS = {"min": 60, "hour": HOUR, "day": DAY}


class Promise(NamedTuple):
    """What the index says of one field. The last one's `length` may be None: to the end."""

    field: str
    name: str
    layer: int  # tells apart boundary layers of different depths
    rank: int
    offset: int
    length: int | None
    part: int


@dataclass(frozen=True)
class Index:
    url: str  # of the GRIB file
    case: Case
    digest: str
    promises: list[Promise]
    ignored: Counter[str]


class _Line(NamedTuple):
    name: str
    level: Level
    case: Case | None  # None unless it is an instant, or the end of a maximum's period
    offset: int
    length: int | None
    part: int = 0
    maximum: bool = False


def index_url(url: str, style: str) -> str:
    return f"{url}.idx" if style == "ncep" else f"{url.removesuffix('.grib2')}.index"


def fetch_index(url: str, style: str, case: Case, servers: http.Mirrors) -> Index:
    return parse_index(http.get(index_url(url, style), servers), url, style, case)


def parse_index(content: bytes, url: str, style: str, case: Case) -> Index:
    """The fields of `case`. An index that speaks of another run or lead is refused."""
    where = index_url(url, style)
    promises: list[Promise] = []
    ignored: Counter[str] = Counter()
    for line in _lines(content.decode(errors="replace"), style, where):
        meaning = _meaning(line.name.lower(), line.level[0])
        if line.maximum and meaning and meaning[0] != GUST:
            meaning = None
        if meaning is None or line.case is None or line.case.member != case.member:
            ignored[line.name] += 1
        elif line.case != case:
            raise _unusable(where, f"it lists {line.name} for {line.case}, not {case}")
        else:
            (field, rank), layer, name = meaning, line.level[1], sys.intern(line.name.lower())
            promises.append(Promise(field, name, layer, rank + layer, *line[3:6]))
    if not promises:
        raise _unusable(where, f"it lists no field that gridmos knows for {case}")
    return Index(url, case, hashlib.sha256(content).hexdigest()[:16], promises, ignored)


def _unusable(where: str, cause: str) -> InputError:
    return InputError(
        f"The index {where} cannot be used: {cause}. Use another mirror, or pass --allow-gaps."
    )


@lru_cache(maxsize=4096)
def _meaning(name: str, level: str | None) -> tuple[str, int] | None:
    meaning = recognise(Entry(), name)
    if meaning is None or (field := meaning.field(level)) is None:
        return None
    return field, meaning.rank + 100 * (name == "pres")  # PRMSL goes before PRES at sea level


def _lines(text: str, style: str, where: str) -> Iterator[_Line]:
    lines = []
    for number, row in enumerate(text.splitlines(), 1):
        try:
            if row.strip():
                lines.append((_ncep if style == "ncep" else _ecmwf)(row.strip()))
        except (ValueError, KeyError, TypeError) as error:
            cause = f"line {number} is not in the {style.upper()} style ({row[:60]!r})"
            raise _unusable(where, cause) from error
    lengths = {start: end - start for start, end in pairwise(sorted({x.offset for x in lines}))}
    return (line._replace(length=line.length or lengths.get(line.offset)) for line in lines)


@lru_cache(maxsize=64)
def _start(text: str) -> int:
    return parse_time(text, "The run")


def _ncep(row: str) -> _Line:
    if not (match := _NCEP_LINE.fullmatch(row)):
        raise ValueError(row)
    part, offset, start, name, level, lead, extra = match.groups()
    instant = re.fullmatch(r"anl|(\d+) (min|hour|day) fcst", lead)
    maximum = re.fullmatch(r"\d+-(\d+) (min|hour|day) max fcst", lead)
    member = re.fullmatch(r"|ens mean|ENS=(?:(?:low|hi)-res ctl|\+?(\d+))", extra.strip(":"))
    case = None
    if (end := instant or maximum) and member:
        seconds = int(end[1]) * _SECONDS[end[2]] if end[1] else 0
        case = Case(_start(start), seconds, int(member[1] or 0))
    return _Line(
        name, _ncep_level(level), case, int(offset), None, int(part or 1) - 1, bool(maximum)
    )


@lru_cache(maxsize=1024)
def _ncep_level(text: str) -> Level:
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) (mb|m above ground)", text):
        kind, scale = (100, 100) if match[2] == "mb" else (103, 1)
        return level_name(kind, float(match[1]) * scale, 255, 0)
    if match := re.fullmatch(r"(\d+)-(\d+) mb above ground", text):
        return level_name(108, int(match[1]) * 100, 108, int(match[2]) * 100)
    return {"surface": "surface", "mean sea level": "msl"}.get(text), 0


def _ecmwf(row: str) -> _Line:
    said = json.loads(row)
    kind, (_, period, step) = said["levtype"], str(said["step"]).rpartition("-")
    level = f"{float(said['levelist']):g}" if kind == "pl" else {"sfc": "surface"}.get(kind)
    case = None
    if step.isdecimal():
        start = _start(f"{said['date']}T{said['time']:0>4}")
        case = Case(start, int(step) * HOUR, int(said.get("number", 0)))
    offset, length = int(said["_offset"]), int(said["_length"])
    if offset < 0 or length <= 0:
        raise ValueError(row)
    return _Line(str(said["param"]), (level, 0), case, offset, length, maximum=bool(period))
