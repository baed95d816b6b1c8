"""The terms of a training run, and those that may be derived from an input for screening."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.times import DAY, HOUR
from gridmos.predictors.names import factors, ingredients
from gridmos.predictors.pointwise import YEAR

REPEATED_YEARS, REPEATED_MONTHS = 3, 4
YEAR_COVERED = 0.3  # the least variance of a harmonic of any phase; a whole year gives 0.5
DAILY = ("cos_solar_hour", "sin_solar_hour")
SEASONAL = ("cos_doy", "sin_doy")
REGIONAL = ("latitude", "longitude", "sea_fraction")
SLOPES = ("slope_east", "slope_north")
BROAD_SITE_CONSTANTS = (
    *("latitude", "longitude", "elevation", "sea_fraction"),
    *("height_above_terrain", "height_above_model", *SLOPES),
)
SHAPES = ("unit_u", "unit_v", "root_speed", "sector0", "sector45", "sector90", "sector135")


@dataclass(frozen=True)
class TimeTerms:
    """The time terms that a record can support. One that it cannot would be extrapolated."""

    seasonal: tuple[str, ...]
    half_yearly: tuple[str, ...]
    daily: tuple[str, ...]
    half_daily: tuple[str, ...]
    lead: tuple[str, ...]
    lead_step_hours: float  # the commonest step from one lead to the next; 0 with one lead

    @classmethod
    def of(cls, init: Array, lead: Array, *, clipped: bool) -> TimeTerms:
        """If terms are `clipped` to their trained range, a season that the record repeats in
        several years may have a trend within it."""
        valid = np.unique(init + lead)
        phase, hours = 2 * np.pi * np.unique(valid // DAY) * DAY / YEAR, np.unique(valid % DAY).size
        year = covers_the_year(np.cov([np.cos(phase), np.sin(phase)], bias=True))
        months = np.unique(valid.astype("datetime64[s]").astype("datetime64[M]")).astype(int)
        repeated = np.count_nonzero(np.bincount(months % 12) >= REPEATED_YEARS) >= REPEATED_MONTHS
        steps, counts = np.unique(np.diff(np.unique(lead)), return_counts=True)
        return cls(
            seasonal=SEASONAL if year or (clipped and repeated) else (),
            half_yearly=("cos_2doy", "sin_2doy") if year else (),
            daily=DAILY if hours > 1 else (),
            half_daily=("cos_2solar_hour", "sin_2solar_hour") if hours > 4 else (),
            lead=("lead_hours",) if steps.size else (),
            lead_step_hours=float(steps[counts.argmax()] / HOUR) if steps.size else 0.0,
        )

    @property
    def main(self) -> list[str]:
        """The first harmonics, and the lead."""
        return [*self.seasonal, *self.daily, *self.lead]


def covers_the_year(covariance: Array) -> bool:
    """From that of the year's cosine and sine. It takes about nine months."""
    return bool(np.linalg.eigvalsh(covariance)[0] >= YEAR_COVERED)


@dataclass(frozen=True)
class Offer:
    """What a method may derive its terms from, when the user leaves the choice to it."""

    predictors: tuple[str, ...]  # the input's own
    wind: tuple[str, ...]  # the u, v and speed of the one nearest the ground, if there is one
    main: tuple[str, ...]  # those that matter most: that wind, and the raw forecast
    time: TimeTerms
    site_constants: tuple[str, ...]  # those that are known, and tell the stations apart
    corrects: bool  # the raw forecast is the first guess

    def of_wind(self, shape: str) -> str:
        """A shape of the leading wind, such as "unit_u"."""
        return str(factors(self.wind[0])[0].sibling(shape))


@dataclass(frozen=True)
class Terms:
    candidates: tuple[str, ...] = ()  # for screening; the forced ones are among them
    forced: tuple[str, ...] = ()  # by the user, or as they come from a further model
    usual: tuple[str, ...] = ()  # forced into the screening by default
    fixed: tuple[str, ...] = ()  # the method's own
    leading_wind: tuple[str, ...] = ()  # its u, v and speed, where the input has a wind
    raw: tuple[str, ...] = ()  # those that give the weather model's own forecast, if it has one
    offer: Offer | None = None  # None if the user named all the predictors

    def only(self, keep: Callable[[str], bool]) -> Terms:
        def kept(terms: Sequence[str]) -> tuple[str, ...]:
            return tuple(filter(keep, terms))

        return replace(
            self,
            candidates=kept(self.candidates),
            forced=kept(self.forced),
            usual=kept(self.usual),
            fixed=kept(self.fixed),
        )


def screened_terms(offer: Offer) -> list[str]:
    """Site constants, harmonics, the main terms by season, hour, lead and site, and the leading
    wind by sector.

    When correcting a first guess, strong winds may have a slope of their own, which saturation
    then holds. What merely marks a region scales a bounded shape of the wind: it is learnt in
    light winds, and must not grow with a storm.
    """
    time, sites = offer.time, [s for s in BROAD_SITE_CONSTANTS if s in offer.site_constants]
    terms = [*time.main, *time.half_daily, *sites, *time.half_yearly]
    gridded = ingredients(offer.predictors, "gridded")
    # Curvature changes the balance of a wind, and the flow aloft mixes down in proportion to it.
    curvature = [str(one) for one in gridded if one.base == "vorticity"][:1]
    scaling = [*time.main, *curvature, *(name for name in sites if name not in SLOPES)]
    if not offer.wind:
        return terms + [f"{part}*{name}" for name in scaling for part in offer.main]
    u, v, speed = offer.wind
    shapes = [offer.of_wind(shape) for shape in SHAPES]
    terms += shapes
    if "slope_east" in sites:
        terms.append(offer.of_wind("upslope"))
    bounded = {}
    if offer.corrects:
        bounded = dict(zip(offer.wind, shapes, strict=False))
        terms += [f"{part}*{speed}" for part in offer.wind]
    # The second and third harmonics of its direction
    east, north = shapes[:2]
    terms += [f"{east}*{east}", f"{east}*{north}", f"{north}*{north}"]
    terms += [f"{unit}*{unit}*{part}" for unit in (east, north) for part in (u, v)]
    terms += [f"{shape}*{season}" for season in time.seasonal for shape in shapes[:3]]
    aloft = [str(one) for one in gridded if one.level == "500" and one.base in ("u", "v")]
    terms += [f"{speed}*{part}" for part in aloft[:2] if part not in offer.wind]
    for name in scaling:
        for part in offer.main:
            terms.append(f"{bounded.get(part, part) if name in REGIONAL else part}*{name}")
    return terms
