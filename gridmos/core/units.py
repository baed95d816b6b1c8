"""Units that files use, and their conversion to the units that gridmos works in."""

from __future__ import annotations

import re
from functools import lru_cache

from gridmos.core.errors import InputError

GRAVITY = 9.80665
KNOT = 1852 / 3600
MPH = 0.44704

_SIGNS = str.maketrans("¹²⁻\N{MINUS SIGN}", "12--", "·⋅{}$")
_WORDS = {
    r"kilomet(er|re)s?": "km",
    r"centimet(er|re)s?": "cm",
    r"met(er|re)(s(?!ec))?": "m",
    r"sec(ond)?s?": "s",
    r"hours?|hrs?": "h",
    r"per(?!cent)": "/",
    r"\((-\d)\)": r"\1",
}


@lru_cache(maxsize=256)
def _plain(units: str) -> str:
    """
    >>> {_plain(units) for units in ("m s^{-1}", "m·s⁻¹", "metre second-1", "m s**(-1)")}
    {'ms-1'}
    """
    text = units.lower().translate(_SIGNS)
    for words, symbol in _WORDS.items():
        text = re.sub(words, symbol, text)
    return re.sub(r"[\s*^._]", "", text)


def _spellings(names: str, scale: float, offset: float = 0.0) -> dict[str, tuple[float, float]]:
    return dict.fromkeys(map(_plain, names.split()), (scale, offset))


# working unit -> {spelling: (scale, offset)}
_CONVERSIONS = {
    "m s-1": _spellings("ms-1 m/s mps ms", 1)
    | _spellings("kt kts kn knot knots", KNOT)
    | _spellings("km/h kmh-1 kmh kph", 1 / 3.6)
    | _spellings("mph mi/h miles/h mile/h mih-1", MPH)
    | _spellings("cm/s cms-1", 0.01),
    "m": _spellings("m gpm meter geopotentialmeter", 1)
    | _spellings("dam gpdam dm", 10)  # on weather charts, dm is the decametre
    | _spellings("km", 1000)
    | _spellings("ft feet foot", 0.3048)
    | _spellings("m2s-2 m2/s2 j/kg jkg-1", 1 / GRAVITY),
    "hPa": _spellings("hpa mb mbar millibar millibars hectopascal hectopascals", 1)
    | _spellings("pa pascal pascals", 0.01)
    | _spellings("kpa", 10),
    "K": _spellings("k degk kelvin degreek degreesk", 1)
    | _spellings("c degc °c celsius degreec degreesc degreecelsius degreescelsius", 1, 273.15)
    | _spellings("f degf °f fahrenheit", 5 / 9, 273.15 - 32 * 5 / 9),
    "degree": _spellings("degree degrees deg degreetrue degreestrue degtrue °", 1),
    "%": _spellings("% percent", 1) | _spellings("1 fraction", 100),
    "1": _spellings("1 (0-1) 0-1 fraction proportion", 1) | _spellings("% percent", 0.01),
}


def conversion(
    units: str, working: str, *, where: str, ground: bool = False
) -> tuple[float, float]:
    """The (scale, offset) that takes values in `units` to the `working` unit.

    Geopotential converts to metres of height. `where` names the file and variable in an error.
    For the height of the `ground`, dm is the decimetre, as in SI.

    >>> conversion("Pa", "hPa", where="msl.nc")
    (0.01, 0.0)
    """
    known = _CONVERSIONS.get(working, {_plain(working): (1.0, 0.0)})
    if ground and working == "m":
        known = known | _spellings("dm decimeter", 0.1)
    if _plain(units) not in known:
        cause = f"has unknown units '{units}'" if units.strip() else "states no units"
        raise InputError(f"{where} {cause}. State units that convert to {working}.")
    return known[_plain(units)]


def speed_factor(units: str, *, where: str) -> float:
    """Metres per second in one of `units`."""
    return conversion(units, "m s-1", where=where)[0]


def amount(given: str | float, working: str, *, where: str) -> float:
    """A number in the `working` unit, from a bare one or one written with its units.

    >>> round(amount("34kt", "m s-1", where="--thresholds"), 2)
    17.49
    """
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", str(given))
    if not found:
        raise InputError(f"{where} '{given}' is not a number. Write it as 17.5, 34kt or 50mph.")
    scale, offset = conversion(found[2] or working, working, where=f"{where} '{given}'")
    return float(found[1]) * scale + offset


def scaled_factor(units: str, working: str, *, where: str) -> float:
    """How many of the `working` unit are in one of `units`, which may begin with a scale.

    It is for tables of stations, whose heights are those of the ground.

    >>> [scaled_factor(units, "m s-1", where="FF") for units in ("0.1 m/s", "tenths of m/s")]
    [0.1, 0.1]
    """
    scale, bare = _scale_and_unit(units)
    return scale * conversion(bare, working, where=where, ground=True)[0]


def angle_factor(units: str, *, where: str) -> float:
    """Degrees in one of `units`.

    >>> [angle_factor(units, where="DD") for units in ("degT", "10s deg", "tens of degrees")]
    [1.0, 10.0, 10.0]
    """
    scale, bare = _scale_and_unit(units)
    if re.match(r"rad", _plain(bare)):
        return scale * 57.29577951308232
    if not re.match(r"deg|°|º|true|from|compass|cardinal|(0-?)?360|$", _plain(bare)):
        raise InputError(f"{where} has unknown units '{units}'. State deg, '10 deg' or rad.")
    return scale


def _scale_and_unit(units: str) -> tuple[float, str]:
    words = {"tens": 10.0, "tenths": 0.1, "hundredths": 0.01, "1/10": 0.1}
    found = re.fullmatch(
        r"\s*(?:in )?(tens|tenths|hundredths|1/10|\d*[.,]?\d+(?:e-?\d)?)"
        r"(?:'?s\b|\s*\*)?\s*(?:of )?([a-z°º].*|)",
        units.lower(),
    )
    if not found or found[1] == "360":
        return 1.0, units
    scale = words.get(found[1]) or float(found[1].replace(",", "."))
    return (scale, found[2]) if scale else (1.0, units)
