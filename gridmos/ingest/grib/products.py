"""What kind of value a GRIB field is, and for when: an instant, a member, or some statistic."""

from __future__ import annotations

import calendar
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from gridmos.core.times import Case
from gridmos.ingest.grib.messages import number, signed
from gridmos.ingest.sources import standard

# Code table 4.4 (and table 4 of edition 1): seconds in each unit of time.
SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 254: 1}
# Product template -> the bytes that number its member, and where it describes its period.
TEMPLATES = {0: (0, 0), 1: (1, 0), 2: (0, 0), 60: (1, 0), 117: (4, 0)}
TEMPLATES |= {8: (0, 34), 11: (1, 37), 12: (0, 36), 61: (1, 44), 118: (4, 43)}
DERIVED, SHARES = (2, 12), (5, 6, 9, 10)  # from all members; probabilities and percentiles
STATISTICS = {0: "mean", 1: "sum", 2: "maximum", 3: "minimum"}  # code table 4.10
PROCESSES = {6: "a forecast error", 7: "an analysis error", 9: "a climatology"}  # code table 4.3
NEGATIVE = 2  # code table 4.6, of the kinds of member
SPREAD, NO_DATE = "an ensemble's spread or other statistic", "an impossible date"


class Product(NamedTuple):
    case: Case | None = None  # of the instant, or of the period's end
    why_not: str = ""  # what it is, if not the weather at an instant
    period: int | None = None  # seconds, if it is the maximum of the weather over them
    member: bool = False
    mean: bool = False  # of an ensemble
    negative: bool = False  # of a member whose perturbation was subtracted


LOCAL_KEYS = ("number", "totalNumber", "marsType", "marsStream")


def least_bytes(product: bytes) -> int:
    """How long section 4 of GRIB2 must be, for its template and its list of coordinates."""
    template = number(product, 7, 2)
    digits, at = TEMPLATES.get(template, (0, 0))
    fixed = at + 24 if at else 36 + digits if digits or template in DERIVED else 34
    return (fixed if template in TEMPLATES else 9) + 4 * number(product, 5, 2)


def product_2(origin: bytes, product: bytes) -> Product:
    """From sections 1 and 4 of GRIB2."""
    template = number(product, 7, 2)
    if template not in TEMPLATES:
        kind = "a probability or percentile" if template in SHARES else "not read"
        return Product(why_not=f"product template 4.{template}, {kind}")
    digits, at = TEMPLATES[template]
    unit, span = number(product, 17), number(product, at + 14) if at else 1
    if unit not in SECONDS or span not in SECONDS:
        return Product(why_not="counted in months or years")
    if (init := _seconds(number(origin, 12, 2), *origin[14:19])) is None:
        return Product(why_not=NO_DATE)
    length = number(product, at + 15, 4) * SECONDS[span] if at else 0
    case = Case(init, signed(product, 18, 4) * SECONDS[unit] + length, number(product, 35, digits))
    if template in DERIVED and number(product, 34) not in (0, 1):
        return Product(case, SPREAD)
    if number(product, 11) in PROCESSES:
        return Product(case, PROCESSES[number(product, 11)])
    statistic = STATISTICS.get(number(product, at + 12), "statistic")
    why_not = f"a {statistic} over time" if at else ""
    period = length if at and statistic == "maximum" else None
    negative = bool(digits) and number(product, 34) == NEGATIVE
    return Product(
        case, why_not, period, member=bool(digits), mean=template in DERIVED, negative=negative
    )


def product_1(product: bytes, key: Callable[[str], Any]) -> Product:
    """From section 1 of GRIB1, and ecCodes's `LOCAL_KEYS` for the centre's own part of it."""
    unit, first, second, meaning = product[17:21]
    seconds = {**SECONDS, 13: 900, 14: 1800}.get(unit)
    steps = {0: first, 1: 0, 10: 256 * first + second} | dict.fromkeys((2, 3, 4, 5), second)
    steps |= {} if first or second else {13: 0}  # COSMO's analyses
    if (init := _seconds((product[24] - 1) * 100 + product[12], *product[13:17])) is None:
        return Product(why_not=NO_DATE)
    if seconds is None:
        return Product(why_not="counted in months or years")
    if meaning not in steps:
        return Product(why_not=f"time range {meaning}, which is not an instant")
    case = Case(init, steps[meaning] * seconds, key("number") or 0)
    kind, stream = str(key("marsType")), str(key("marsStream"))
    if why_not := standard().not_weather.get(kind) or standard().not_weather.get(stream):
        return Product(case, why_not)
    from_ncep_ensemble = product[4] == 7 and number(product, 40) == 1
    if from_ncep_ensemble and number(product, 43) > 2:
        return Product(case, SPREAD)
    mean = kind == "em" or (from_ncep_ensemble and number(product, 41) == 5)
    member = not mean and bool(case.member or key("totalNumber"))
    why_not = "a statistic over time" if meaning in (2, 3, 4, 5) else ""
    period = (second - first) * seconds if meaning == 2 else None
    negative = from_ncep_ensemble and number(product, 41) == NEGATIVE
    return Product(case, why_not, period, member=member, mean=mean, negative=negative)


@lru_cache(maxsize=64)
def _seconds(*date: int) -> int | None:
    try:
        return calendar.timegm(datetime(*date).timetuple())  # type: ignore[arg-type]
    except (ValueError, TypeError):
        return None
