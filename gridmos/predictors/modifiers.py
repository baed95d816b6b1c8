"""Modifiers: what follows a colon in a predictor's name. Each wraps all that stands before it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, suggestion
from gridmos.core.times import HOUR
from gridmos.geometry import stencils
from gridmos.geometry.lattice import lon_lat
from gridmos.geometry.mesh import Reach
from gridmos.geometry.trajectory import sampler, upwind_points
from gridmos.predictors.frames import Frames
from gridmos.predictors.gridded import steering_wind

Inner = Callable[[Frames], Array]
NUMBER = r"(\d+(?:\.\d+)?)"
LONGEST_STEP_HOURS = 6.0


def _five_point(inner: Inner, frames: Frames) -> Array:
    return stencils.five_point(inner(frames))


def _smooth(inner: Inner, frames: Frames, km: float) -> Array:
    """The model's fields are smoothed before anything is derived from them."""
    return inner(frames.smoothed(km))


def _offset(inner: Inner, frames: Frames, hours: float) -> Array:
    return inner(frames.moved(lead=round(hours * HOUR)))


def _change(inner: Inner, frames: Frames, hours: float) -> Array:
    return np.asarray(inner(frames) - _offset(inner, frames, -hours))


def _around(inner: Inner, frames: Frames, hours: float) -> Array:
    """The mean of the leads before and after, less this one. A lead that is absent adds nothing."""
    now = inner(frames)
    total = np.float32(0) * now
    for offset in (-hours, hours):
        change = _offset(inner, frames, offset) - now
        total += np.where(np.isnan(change), np.float32(0), change)
    return np.asarray(total / 2)


def _trend(inner: Inner, frames: Frames, hours: float) -> Array:
    return np.asarray(inner(frames) - inner(frames.moved(run=-round(hours * HOUR))))


def _mean(inner: Inner, frames: Frames, days: float) -> Array:
    maps = [inner(frames.moved(run=-24 * HOUR * day)) for day in range(int(days))]
    return np.asarray(np.mean(maps, axis=0, dtype=float), np.float32)


def _upstream(inner: Inner, frames: Frames, degrees: float) -> Array:
    values, (lon, lat) = inner(frames), lon_lat(frames.mesh.grid)
    return sampler(frames.mesh, lon - degrees, lat)(values).reshape(values.shape)


def _advect(inner: Inner, frames: Frames, hours: float, step: float = LONGEST_STEP_HOURS) -> Array:
    """The value upwind along the 500-hPa steering wind, less the local one."""
    values = inner(frames)

    def trace() -> tuple[Array, Array]:
        wind = steering_wind(frames, "500")
        return upwind_points(*wind, frames.mesh, hours=hours, step_hours=step)

    there = sampler(frames.mesh, *frames.keep(("upwind", hours, step), trace))
    return np.asarray(there.each(values).reshape(values.shape) - values)


@dataclass(frozen=True)
class _Form:
    example: str
    pattern: str
    apply: Callable[..., Array]
    largest: float = limits.OFFSET_HOURS


_FORMS = (
    _Form("smooth5", "smooth5", _five_point),
    _Form("smooth100km", f"smooth{NUMBER}km", _smooth, limits.SMOOTHING_KM),
    _Form("+6h", r"([+-]\d+(?:\.\d+)?)h", _offset),
    _Form("change6h", f"change{NUMBER}h", _change),
    _Form("around3h", f"around{NUMBER}h", _around),
    _Form("trend48h", f"trend{NUMBER}h", _trend),
    _Form("mean4d", r"mean(\d+)d", _mean, limits.OFFSET_HOURS / 24),
    _Form("upstream30deg", f"upstream{NUMBER}deg", _upstream, 360),
    _Form("advect24h", f"advect{NUMBER}h(?:_step{NUMBER}h)?", _advect),
)


@dataclass(frozen=True)
class Modifier:
    text: str
    apply: Callable[..., Array]
    numbers: tuple[float, ...]

    @classmethod
    def parse(cls, text: str, *, name: str) -> Modifier:
        for form in _FORMS:
            if not (match := re.fullmatch(form.pattern, text)):
                continue
            numbers = tuple(float(number) for number in match.groups() if number)
            zero = 0 in numbers and form.apply is not _offset
            if zero or any(abs(number) > form.largest for number in numbers):
                raise InputError(
                    f"Predictor '{name}': '{text}' is past the limits. "
                    f"Use a number above 0 and up to {form.largest:g}."
                )
            if len(numbers) == 2 and not (
                numbers[0] / limits.TRAJECTORY_STEPS <= numbers[1] <= LONGEST_STEP_HOURS
            ):
                raise InputError(
                    f"Predictor '{name}': use at most {limits.TRAJECTORY_STEPS} steps, "
                    f"of at most {LONGEST_STEP_HOURS:g} h."
                )
            return cls(text, form.apply, numbers)
        hint = suggestion(text, [form.example for form in _FORMS])
        raise InputError(f"Predictor '{name}' has the unknown modifier '{text}'. {hint}")

    @property
    def offset_hours(self) -> float | None:
        return self.numbers[0] if self.apply is _offset else None

    @property
    def smooths_fields(self) -> bool:
        return self.apply is _smooth

    @property
    def subtracts(self) -> bool:
        return self.apply in (_change, _around, _trend, _advect)

    @property
    def in_time(self) -> bool:
        """Whether it looks only at other times, and so can be applied to a table."""
        return self.apply in (_offset, _change, _around, _trend, _mean)

    @property
    def maps(self) -> int:
        """How many times it evaluates what it wraps."""
        if self.apply is _mean:
            return int(self.numbers[0])
        return 3 if self.apply is _around else 2 if self.apply in (_change, _trend) else 1

    @property
    def spares_leads(self) -> bool:
        """Whether it has a value even where the other leads that it reads are absent."""
        return self.apply is _around

    def widen(self, reach: Reach) -> Reach:
        return Reach(
            reach.cells + (self.apply is _five_point),
            reach.km + (self.numbers[0] if self.smooths_fields else 0),
            reach.everywhere or self.apply in (_upstream, _advect),
        )
