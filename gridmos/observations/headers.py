"""What a header suggests: the usual spellings, the words in a name, and its units."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from gridmos.tables.sheet import STATION, Sheet, key


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# By role, in order of preference.
SPELLINGS = {
    "station": (*STATION, *_words("stationsid stationno stationidentifier locationid")),
    "speed": _words(
        "windspeed speed wspd windspd ws spd ff sknt sped windspeed10m wspd10 ws10 meanwindspeed "
        "avgwindspeed windspeedavg wind"
    ),
    "direction": _words(
        "winddir winddirection direction windfromdirection wdir wd dir dd drct winddeg "
        "winddirection10m wd10"
    ),
    "gust": _words("gust windgust windspeedofgust gustspeed windgustspeed gst gusts windgusts"),
    "u": _words("u uwind windu u10 u10m ugrd eastwardwind"),
    "v": _words("v vwind windv v10 v10m vgrd northwardwind"),
    "pressure": _words(
        "mslp slp sealevelpressure meansealevelpressure pmsl prmsl pmer mslpressure pressuremsl "
        "psl airpressureatsealevel airpressureatmeansealevel pressure"
    ),
    "metar": _words("metar rawmetar rawtext rawob"),
    "lat": _words("lat latitude stationlatitude nlat"),
    "lon": _words("lon longitude long lng stationlongitude elon"),
    "elevation": _words(
        "elev elevation groundelevation altitude alt stationelevation height stationheight "
        "statheight"
    ),
    "name": _words("name stationname sitename sname"),
    "region": ("region",),
}
TIME = _words(
    "time datetime timestamp valid validtime obstime observationtime dateandtime localtime utc"
)
DATE = _words("date localdate obsdate day yyyymmdd")
# Spellings that may as well name a ship's course, a current or direct radiation.
VAGUE = frozenset(_words("speed spd ff ws wind direction dir dd wd"))
NAMED_UNITS = {"sknt": "knots", "sped": "mph"}
KNOWN = frozenset(
    name for role, names in SPELLINGS.items() for name in names if role not in ("elevation", "name")
) | {*TIME, *DATE, "year", "month", "hour", "wnd", "usaf", "wban"}

_SPEED_UNITS = (
    r"ms1?|mps|msec|met(er|re)s?(per)?sec(ond)?|kts?|kn|knots?|kmh1?|kmhr|kph|mph|cms1?"
    r"|miles(per)?hour"
)
_UNITS = re.compile(
    rf"(0*1|tenths(of)?|10s?|tens(of)?)?({_SPEED_UNITS}|[hk]?pa|mb|mbar|millibars?|pascals?|inhg"
    r"|deg(rees?)?(t|true|n|e|north|east)?|rad(ians?)?)|m|met(er|re)s?|ft|feet|masl|dd"
)
_STATISTIC = re.compile(r"(?i:avg|smp|max|min|std|tot|wvc|tmx|tmn|smm|med|hst|mean|sample)")
_PEAK = frozenset(_words("max maximum peak gust gusts high hi mx pk wmax"))
_OTHER = frozenset(
    _words(
        "min minimum low std stdev stddev sd sigma dev deviation variance flag qc quality code "
        "source uncert time unit units chill run count type daily monthly height u v src id j q"
    )
)
# A name with any other word, such as "to", "magnetic" or "tenths", is not taken unasked.
_HARMLESS = _PEAK | frozenset(
    _words(
        "wind speed spd velocity vel ws wspd wspeed windgeschwindigkeit direction dir bearing wd "
        "wdir windrichtung avg ave average mean arith scalar vec vector smp wvc wvt s d n at in of "
        "from true north surface sfc last m ms mps per h hr hour sec second km kmh kph mph kt kts "
        "kn knot knots sknt miles meters metres deg degree degrees"
    )
)
_GLUED = r"(wind)?(speed|spd|gusts?|direction|dir)(mph|kmh|kph|kts?|knots|mps|ms|deg)?"
_SURE = {
    "speed": r"\bwind .*\b(speed|spd|velocity|vel)\b|\b(speed|spd) .*\bwind\b"
    r"|\b(ws|wspd|wspeed|windgeschwindigkeit)\b",
    "direction": r"\bwind .*\b(direction|dir|bearing)\b|\b(direction|dir) .*\bwind\b"
    r"|\b(wd|wdir|windrichtung)\b",
}
_LIKELY = {
    "speed": r"\b(speed|spd|vel|ff?\b|sknt|vitesse|snelheid|anem)|geschw|snelheid|hastig",
    "direction": r"\b(dir|dd?\b|drct|vane|bearing)|richt|retning|riktning",
}


def is_unit(text: str) -> bool:
    return bool(_UNITS.fullmatch(key(text)))


def qualifier(name: str, spelling: str, qualifies: Callable[[str], bool]) -> str | None:
    """What follows `spelling` in a name, or None if the name is another. Brackets always qualify.

    >>> [qualifier(name, "speed", is_unit) for name in ("Speed", "speed_kt", "speed_max")]
    ['', 'kt', None]
    """
    if key(name) == spelling:
        return ""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.+)[)\]]", name):
        return bracketed[2].strip() if key(bracketed[1]) == spelling else None
    for gap in re.finditer(r"[\s_,.-]+(?:in\s+)?|(?<=[a-z])(?=[A-Z])", name):
        if key(name[: gap.start()]) == spelling and qualifies(name[gap.end() :]):
            return name[gap.end() :]
    return None


def stated_units(sheet: Sheet, column: str) -> str | None:
    """The units in a row below the header, in brackets, or among the words of the name.

    Brackets that hold a height or a statistic state none.
    """
    if sheet.units.get(column):
        return sheet.units[column]
    name = sheet.header(column)
    for text in reversed(re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)):
        text = re.sub(r"^units? ?[=:] ?", "", text.strip()).strip("\"' ")
        if text and not re.fullmatch(r"(?i:(at |@ ?)?[\d.]+ ?m|avg|mean|average|[xy])", text):
            return str(text)
    gaps = list(re.finditer(r"[\s_,]+|(?<!\d)[.-](?!\d)|(?<=[a-z])(?=[A-Z])|$", name))
    for number, gap in enumerate(gaps):
        for later in reversed(gaps[number + 1 :]):
            text = name[gap.end() : later.start()]
            is_height = re.search(r"\d ?m$|^m[A-Z]$", text) or (
                name[: gap.start()][-1:].isdigit() and text == "m"
            )
            if is_unit(text) and key(text) != "dd" and not is_height:
                return re.sub(r"(?i)^m_?s_?1$", "m/s", text.replace("_", " "))
    glued = re.search(
        r"(?:speed|spd|gusts?)(mph|kmh|kph|kts?|knots)|(tenths|beaufort|bft)", key(name)
    )
    return (glued[1] or glued[2]) if glued else None


def is_peak(sheet: Sheet, column: str) -> bool:
    """Whether a column holds the highest value of a period."""
    return not _PEAK.isdisjoint(_parts(sheet, column))


def is_worded(sheet: Sheet, column: str, role: str, *, surely: bool = True) -> bool:
    """Whether the words of a name, as in ``WS_mph_Avg``, make it the wind's `role`, or might."""
    parts = _parts(sheet, column)
    text = " ".join(parts)
    if not _OTHER.isdisjoint(parts) or is_peak(sheet, column) != (role == "gust"):
        return False
    if surely and not _HARMLESS.issuperset(parts):
        return False
    is_direction, is_speed = (
        bool(re.search(_SURE[kind], text) or (not surely and re.search(_LIKELY[kind], text)))
        for kind in ("direction", "speed")
    )
    if role == "gust":
        is_speed |= bool({"gust", "gusts"} & set(parts)) or {"wind", "max"} <= set(parts)
        is_direction |= bool(re.search(_LIKELY["direction"], text))
    return is_direction if role == "direction" else is_speed and not is_direction


def _parts(sheet: Sheet, column: str) -> list[str]:
    """The words of a name and of its statistic. ``10 min`` is a period, and no minimum."""
    name = f"{sheet.header(column)} {sheet.statistics.get(column, '').lower()}"
    name = re.sub(r"(?i)\d[ _-]?min(ute)?s?(?![a-z])|units? ?[=:]|wind_?vec", " ", name)
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    splits = (glued.groups() if (glued := re.fullmatch(_GLUED, w)) else [w] for w in words)
    return [word for split in splits for word in split if word]


def with_units_row(sheet: Sheet) -> Sheet:
    """Move a row of units below the header, and a logger's row of statistics, out of the data."""
    if sheet.cells.empty or any(dtype.kind != "O" for dtype in sheet.cells.dtypes):
        return sheet
    top = sheet.cells.head(2).astype("str").fillna("").to_dict("records")
    stated = (
        any(is_unit(cell) and cell != "M" for cell in top[0].values()) or "TS" in top[0].values()
    )
    if not stated or any(re.match(r"[+-]?\d\d(?!s| ?deg)", cell) for cell in top[0].values()):
        return sheet
    units = {name: cell.strip("()[]") for name, cell in top[0].items() if cell.strip("-[]()")}
    below = {name: cell for row in top[1:] for name, cell in row.items() if cell}
    statistics = below if all(map(_STATISTIC.fullmatch, below.values())) else {}
    cells = sheet.cells.iloc[1 + bool(statistics) :]
    return replace(sheet, cells=cells, units=sheet.units | units, statistics=statistics)
