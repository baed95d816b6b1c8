"""What a header suggests: the usual spellings, the words in a name, and its units."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from gridmos.tables.header import is_unit, is_units_row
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

_STATISTIC = re.compile(r"(?i:avg|smp|max|min|std|tot|wvc|tmx|tmn|smm|med|hst|mean|sample)")
_PEAK = frozenset(_words("max maximum peak gust gusts high hi mx pk wmax"))
_OTHER = frozenset(
    _words(
        "min minimum low std stdev stddev sd sigma dev deviation variance flag qc quality code "
        "source uncert time unit units chill run count type daily monthly height u v src id j q "
        "qartod status attributes"
    )
)
# A name with any other word, such as "to", "magnetic" or "tenths", is not taken unasked.
_HARMLESS = _PEAK | frozenset(
    _words(
        "wind speed spd velocity vel ws wspd wspeed windgeschwindigkeit direction direc dir wd "
        "bearing wdir windrichtung avg ave average mean arith scalar vec vector smp wvc wvt s d n "
        "at in of over from true north surface sfc last m ms mps per h hr hour sec second km kmh "
        "kph mph kt kts kn knot knots sknt miles meters metres deg degree degrees"
    )
)
_WIND_WORDS = frozenset(("speed", "gust", "dir"))
_SPELT_OUT = (
    dict.fromkeys(_words("ws wspd windspeed windspd"), "wind speed")
    | dict.fromkeys(_words("wd wdir winddir winddirection"), "wind dir")
    | {"windgust": "wind gust", "gst": "gust", "spd": "speed", "direction": "dir"}
)
# Words that do not say what a column of flags or units is about.
_FILLERS = frozenset(_words("of in for the data code control level us system group measure agg"))
# Brackets that state no units: a height, a period, a statistic or a serial number.
_NO_UNITS = re.compile(
    r"(?i:(at |@ ?)?[\d.]+ ?m|(over |last )?\d+[ -]?(min(ute)?s?|sec(ond)?s?|h|hr|hours?)"
    r"( avg| mean| average)?|avg|mean|average|[xy]|.*S/N.*)"
)
_GLUED = r"(wind)?(speed|spd|gusts?|direction|dir)(mph|kmh|kph|kts?|knots|mps|ms|deg)?"
_SURE = {
    "speed": r"\bwind .*\b(speed|spd|velocity|vel)\b|\b(speed|spd) .*\bwind\b"
    r"|\b(ws|wspd|wspeed|windgeschwindigkeit)\b",
    "direction": r"\bwind .*\b(direction|direc|dir|bearing)\b|\b(direction|dir) .*\bwind\b"
    r"|\b(wd|wdir|windrichtung)\b",
}
_LIKELY = {
    "speed": r"\b(speed|spd|vel|ff?\b|sknt|wd?sp\b|vitesse|snelheid|anem)|geschw|snelheid|hastig",
    "direction": r"\b(dir|wddir|dd?\b|drct|vane|bearing)|richt|retning|riktning",
}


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
    """The units in a row below the header, in brackets, or among the words of the name."""
    if sheet.units.get(column):
        return sheet.units[column]
    name = sheet.header(column)
    for text in reversed(re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)):
        text = re.sub(r"^units? ?[=:] ?", "", text.strip()).strip("\"' ")
        if text and not _NO_UNITS.fullmatch(text):
            return str(text)
    gaps = list(re.finditer(r"[\s_,]+|(?<!\d)[.-](?!\d)|(?<=[a-z])(?=[A-Z])|$", name))
    for number, gap in enumerate(gaps):
        for later in reversed(gaps[number + 1 :]):
            text = name[gap.end() : later.start()].strip("-\u2013:= ")
            is_height = re.search(r"\d ?m$|^m[A-Z]$", text) or (
                name[: gap.start()][-1:].isdigit() and text == "m"
            )
            if is_unit(text) and key(text) != "dd" and not is_height:
                return re.sub(r"(?i)^m_?s_?1$", "m/s", text.replace("_", " "))
    glued = re.search(
        r"(?:speed|spd|gusts?)(mph|kmh|kph|kts?|knots)|(tenths|beaufort|bft)", key(name)
    )
    return (glued[1] or glued[2]) if glued else None


def companions(sheet: Sheet, column: str, kind: str) -> list[str]:
    """The columns that say something of `column`, such as its units. `kind` is the words for that.

    Such a column may name the other, as ``WS_units`` does, and the closest match comes first. Or it
    names none, as ``units``. It then holds for all, unless each column is followed by its own.
    """
    subjects = {name: subject(sheet.header(name), kind) for name in sheet.cells.columns}
    bare = [name for name, about in subjects.items() if about == frozenset()]
    found = bare if len(bare) == 1 else [n for n in bare if n == sheet.beside(column, 1)]

    def words_of(name: str) -> frozenset[str]:
        return frozenset(_name_words(sheet.renamed.get(name) or sheet.header(name))) - _FILLERS

    own = words_of(column)
    if named := {name: about for name, about in subjects.items() if about}:
        others = {words_of(name) for name in subjects} - {own}
        stands_for = own | {"wind"} if not _WIND_WORDS.isdisjoint(own) else own
        fitting = [n for n, about in named.items() if about <= stands_for and about not in others]
        place = sheet.cells.columns.get_loc
        found[:0] = sorted(fitting, key=lambda n: (-len(named[n]), abs(place(n) - place(column))))
    return [name for name in found if name != column]


@lru_cache(maxsize=4096)
def subject(header: str, kind: str) -> frozenset[str] | None:
    """The words before a word of some `kind`, or else after it. None if there is no such word.

    >>> [subject(name, "qc") for name in ("ff_qc_range_test", "QC of speed", "qc2", "ff")]
    [frozenset({'ff'}), frozenset({'speed'}), frozenset(), None]
    """
    words = _name_words(header)
    places = [place for place, word in enumerate(words) if re.fullmatch(kind, word)]
    if not places:
        return None
    before, after = frozenset(words[: places[0]]), frozenset(words[places[-1] + 1 :])
    about = (before - _FILLERS) or (after - _FILLERS)
    return frozenset() if all(map(str.isdigit, about)) else about


@lru_cache(maxsize=4096)
def _name_words(header: str) -> tuple[str, ...]:
    """The words and numbers of a name, spelt one way, without what is in brackets."""
    bare = re.sub(r"\([^)]*\)|\[[^\]]*\]", " ", header)
    bare = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?=(units?|flags?|quality|qc)$)|(?<=^qc))", " ", bare)
    words = map(key, re.findall(r"[^\W\d_]+|\d+", bare))
    return _words(" ".join(_SPELT_OUT.get(word, word) for word in words))


def is_peak(sheet: Sheet, column: str) -> bool:
    """Whether a column holds the highest value of a period."""
    return not _PEAK.isdisjoint(_parts(sheet, column))


def is_other(sheet: Sheet, column: str) -> bool:
    """Whether a name has a word, such as ``std`` or ``flag``, that no mean wind's has."""
    return not _OTHER.isdisjoint(_parts(sheet, column)) or is_peak(sheet, column)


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
    if not is_units_row(top[0].values()):
        return sheet
    units = {name: cell.strip("()[]") for name, cell in top[0].items() if cell.strip("-[]()")}
    below = {name: cell for row in top[1:] for name, cell in row.items() if cell}
    statistics = below if all(map(_STATISTIC.fullmatch, below.values())) else {}
    cells = sheet.cells.iloc[1 + bool(statistics) :]
    return replace(sheet, cells=cells, units=sheet.units | units, statistics=statistics)
