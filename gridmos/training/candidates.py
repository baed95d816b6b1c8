"""The predictors that training offers when the user names none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import note
from gridmos.core.levels import level_order
from gridmos.core.times import DAY
from gridmos.predictors.names import canonical, factors, ingredients
from gridmos.predictors.pointwise import SITE, YEAR
from gridmos.regression.methods import covers_the_year

AUTO = "auto"
REPEATED_YEARS, REPEATED_MONTHS = 3, 4
REGIONAL = ("latitude", "longitude", "sea_fraction")
DAILY = ("cos_solar_hour", "sin_solar_hour")
SLOPES = ("slope_east", "slope_north")
CanGive = Callable[[str], bool]
USUAL_LEVELS = ("1000", "925", "850", "700", "500")
SMOOTH = ":smooth100km"  # for all that is differentiated; it leaves a coarser grid alone
SHAPES = ("unit_u", "unit_v", "root_speed", "sector0", "sector45", "sector90", "sector135")
LOWEST_WINDS = ("u@10m", "u@bl", "geostrophic_u@1000", "geostrophic_u@msl")

_ADVECTION = ["thickness@1000-500:advect24h", "vorticity_measure@500:advect24h"]
# Reilly and Ward's (1963) two models, as sets that --predictor takes by name
SETS = {
    "reilly-ward-dynamic": _ADVECTION,
    "reilly-ward-statistical": [
        *_ADVECTION,
        *(
            f"height@500:{history}" + f":upstream{degrees}deg" * bool(degrees)
            for history in ("trend48h", "mean4d")
            for degrees in range(0, 360, 30)
        ),
        "geostrophic_u@850",
        "geostrophic_v@850",
    ],
}


@dataclass(frozen=True)
class Variety:
    """Which time terms a sample can support. One that it cannot would be extrapolated."""

    seasonal: tuple[str, ...]
    half_yearly: tuple[str, ...]
    daily: tuple[str, ...]
    half_daily: tuple[str, ...]
    lead: tuple[str, ...]

    @classmethod
    def of(cls, init: Array, lead: Array, *, clipped: bool) -> Variety:
        """If terms are `clipped` to their trained range, a season that the record repeats in
        several years may have a trend within it."""
        valid = np.unique(init + lead)
        phase, hours = 2 * np.pi * np.unique(valid // DAY) * DAY / YEAR, np.unique(valid % DAY).size
        year = covers_the_year(np.cov([np.cos(phase), np.sin(phase)], bias=True))
        months = np.unique(valid.astype("datetime64[s]").astype("datetime64[M]")).astype(int)
        repeated = np.count_nonzero(np.bincount(months % 12) >= REPEATED_YEARS) >= REPEATED_MONTHS
        return cls(
            ("cos_doy", "sin_doy") * bool(year or (clipped and repeated)),
            ("cos_2doy", "sin_2doy") * year,
            DAILY * (hours > 1),
            ("cos_2solar_hour", "sin_2solar_hour") * (hours > 4),
            ("lead_hours",) * (np.unique(lead).size > 1),
        )

    @property
    def terms(self) -> list[str]:
        return [*self.seasonal, *self.daily, *self.lead]


def model_predictors(fields: Sequence[str], can_give: CanGive) -> list[str]:
    """All that can be derived at the usual levels; or, with none of those, at the lowest five."""
    levels = sorted({name.partition("@")[2] for name in fields}, key=level_order)
    aloft = [level for level in levels if level.replace(".", "").isdigit()]
    usual = [level for level in aloft if level in USUAL_LEVELS] or aloft[:5]
    pressure = list(dict.fromkeys(["1000", *usual]))
    names = [
        f"{q}@{at}" for at in ("10m", "bl", *usual) for q in ("u", "v", "speed") if at in levels
    ]
    names += [f"geostrophic_{q}@{at}{SMOOTH}" for at in pressure for q in ("u", "v", "speed")]
    for at in pressure:
        own = f"vorticity@{at}{SMOOTH}"
        names.append(own if can_give(own) else f"geostrophic_vorticity@{at}{SMOOTH}")
    names += ["pressure@msl", *(f"height@{at}" for at in usual), "thickness@1000-500"]
    near = [level for level in ("2m", "bl") if level in levels]
    names += [f"{q}@{at}" for q in ("temperature", "humidity") for at in (*near, *usual)]
    names += [f"temperature_d{axis}@850{SMOOTH}" for axis in "xy"]
    return [name for name in names if can_give(name)]


def leading_wind(terms: Sequence[str], can_give: CanGive) -> tuple[str, ...]:
    """The u, v and speed of the wind among `terms` that is nearest the ground."""

    def rank(term: str) -> tuple[int, tuple[int, float], int]:
        head, factor = term.partition(":")[0], factors(term, columns=True)[0]
        first = LOWEST_WINDS.index(head) if head in LOWEST_WINDS else 9
        return first, level_order(factor.level), len(factor.modifiers)

    winds = (p for p in ingredients(terms, "gridded") if p.quantity in ("u", "geostrophic_u"))
    for name in sorted(map(str, winds), key=rank):
        wind = tuple(str(factors(name)[0].sibling(part)) for part in ("u", "v", "speed"))
        if all(map(can_give, wind)):
            return wind
    return ()


def derived_terms(
    wind: Sequence[str],
    main: Sequence[str],
    offered: Sequence[str],
    variety: Variety,
    sites: Sequence[str],
    *,
    correcting: bool,
) -> list[str]:
    """Site constants, harmonics, the `main` terms by season, hour, lead and site, and the leading
    `wind` by sector.

    When `correcting` a first guess, strong winds may have a slope of their own, which saturation
    then holds. What merely marks a region scales a bounded shape of the wind: it is learnt in
    light winds, and must not grow with a storm.
    """
    terms = [
        *variety.terms,
        *variety.half_daily,
        *sites,
        *variety.half_yearly,
    ]
    parts = ingredients(offered, "gridded")
    # Curvature changes the balance of a wind, and the flow aloft mixes down in proportion to it
    curvature = [p for p in parts if p.base == "vorticity"][:1]
    scaling = [*variety.terms, *map(str, curvature), *(s for s in sites if s not in SLOPES)]
    scaled = [f"{part}*{name}" for name in scaling for part in main]
    if not wind:
        return terms + scaled
    u, v, speed = wind
    shapes = [str(factors(u)[0].sibling(shape)) for shape in SHAPES]
    terms += shapes + [str(factors(u)[0].sibling("upslope"))] * ("slope_east" in sites)
    if correcting:
        bounded = dict(zip(wind, shapes, strict=False))
        scaled = [
            f"{bounded.get(part, part) if name in REGIONAL else part}*{name}"
            for name in scaling
            for part in main
        ]
        terms += [f"{part}*{speed}" for part in wind]
    # The second and third harmonics of its direction
    east, north = shapes[:2]
    terms += [f"{east}*{east}", f"{east}*{north}", f"{north}*{north}"]
    terms += [f"{unit}*{unit}*{part}" for unit in (east, north) for part in (u, v)]
    terms += [f"{shape}*{season}" for season in variety.seasonal for shape in shapes[:3]]
    aloft = [p for p in parts if p.level == "500" and p.base in ("u", "v")]
    return terms + [f"{speed}*{part}" for part in aloft[:2] if str(part) not in wind] + scaled


def site_constants(has_values: CanGive) -> list[str]:
    return [name for name in SITE if name != "longitude_west" and has_values(name)]


def named_terms(predictors: Sequence[str]) -> list[str]:
    """The terms that a list names or may stand for."""
    names = (term for name in predictors if name != AUTO for term in SETS.get(name.lower(), [name]))
    return [canonical(name, columns=True) for name in names]


def expand_sets(names: Sequence[str], can_give: CanGive) -> list[str]:
    """Replace a set's name by those of its members that the input can give."""
    terms = []
    for name in names:
        members = SETS.get(name.lower())
        if members and (absent := [member for member in members if not can_give(member)]):
            note(f"{name}: the input cannot give {', '.join(absent)}; left out.")
        terms += [m for m in members if can_give(m)] if members else [name]
    return terms
